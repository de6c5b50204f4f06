"""Several solvers or settings on one crop, side by side."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtWidgets import QComboBox

from .._errors import InputError, RunError
from .._job.compare import Trial, try_solver
from .._job.report import describe
from .._progress import Progress
from .._solvers import SOLVERS, RichardsonLucy, Solver, TotalVariation, Wiener
from . import guesses
from .choosers import LayerBox
from .form import Fold, Form, button, in_a_row, narrow
from .inputs import Inputs
from .job_widget import REGION_HELP
from .layers import data_of, record_of
from .messages import show_warning, text_label
from .mosaic import show_mosaic
from .options import boundary_field
from .panel import Panel
from .plot import Curve, Plot
from .recipes import widget_for
from .region import Region, RegionBox, affordable, size_of
from .request import Planned, Planner, Request
from .settings_form import SettingsForm
from .trial_table import MEASURES, TrialTable
from .worker import Task

NO_TRUTH = "None"
_SECONDS = 2.5  # for one run of the slowest solver


@dataclasses.dataclass(frozen=True)
class Comparison:
    """`trials` has the error's text in place of a solver that failed."""

    region: Region
    image: np.ndarray
    truth: np.ndarray | None
    trials: list[Trial | str]


class CompareWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.candidates: list[Solver] = [RichardsonLucy(), TotalVariation(), Wiener()]
        self.comparison: Comparison | None = None
        self._planner = Planner()
        self._last: tuple[Any, Region] | None = None
        self.inputs = Inputs(self.viewer, self.native, several=False)
        form = Form()
        self.truth = form.add(
            "Truth", LayerBox(), "The same scene without blur or noise, if you have it."
        )
        self.region = form.add("Crop", RegionBox(self.viewer, self.inputs.image), REGION_HELP)
        self.table = TrialTable()
        self.measure = narrow(QComboBox())
        self.measure.addItems([title for title, _ in MEASURES.values()])
        self.plot, self.details = Plot(), text_label()
        self.adding = Fold("Add a solver or other settings")
        self._make_editor(self.adding.form)
        more = Fold("Advanced")
        self.boundary = boundary_field(more.form)
        self.remove_button = button("Remove", "Take the marked row out.", self.attempt(self.remove))
        self.use_button = button(
            "Use these settings",
            "Open the marked row in its solver's widget, to run it on the whole image.",
            self.attempt(self.use),
        )
        rows = in_a_row(self.remove_button, self.use_button)
        parts = (self.inputs, form, more, self.table, rows, self.adding, self.measure, self.plot)
        for part in (*parts, self.details):
            self.body.addWidget(part)
        self.run_button = button("Compare", "Run each row on the crop.", self.attempt(self.run))
        self.add_starters(self.run_button)
        self.measure.currentIndexChanged.connect(self._show_curves)
        self.inputs.layers_changed.connect(self._offer_truths)
        self.inputs.image.changed.connect(self._offer_truths)
        self.viewer.layers.events.removed.connect(self._layer_removed)
        self._offer_truths()
        self._show(None)

    def add(self) -> None:
        self.cancel()
        self.candidates.append(self.editors[self.kind.currentIndex()].solver())
        self._show(None)

    def remove(self) -> None:
        row = self._marked()
        self.cancel()
        del self.candidates[row]
        self._show(None)

    def use(self) -> None:
        row = self._marked()
        trial = self.comparison.trials[row] if self.comparison else None
        solver = trial.solver if isinstance(trial, Trial) else self.candidates[row]
        other = widget_for(self.viewer, solver.title)
        other.inputs.follow(self.inputs)
        other.settings.fill([solver])
        other.common.boundary.value = self.boundary.value

    def run(self) -> None:
        if not self.candidates:
            raise InputError("There is nothing to compare: add a solver.")
        layer = self.inputs.layers()[0]
        shared = {"boundary": self.boundary.value}
        requests = [self.inputs.requests({**shared, "solver": s})[0] for s in self.candidates]
        wanted, shrink = self._wanted_region(layer), not self.region.is_drawn
        truth = None if self.truth.value is NO_TRUTH else _truth_over(self.truth.value, layer)

        def done(comparison: Comparison) -> None:
            self._last = (layer, comparison.region)
            self._show(comparison)
            panels = [("image", comparison.image)]
            for number, trial in enumerate(comparison.trials, 1):
                if isinstance(trial, str):
                    show_warning(f"Row {number} failed. {trial}")
                else:
                    panels.append((f"{number} {trial.solver.title}", trial.data))
            if comparison.truth is not None:
                panels.append(("truth", comparison.truth))
            show_mosaic(self.viewer, layer, comparison.region, panels)
            self.say(f"Compared on {size_of(comparison.region)}.")
            self.reveal(self.table)

        self.start(
            lambda task: _compare(self._planner, requests, wanted, shrink, truth, task), done
        )

    def _wanted_region(self, layer: Any) -> Region:
        """While the view is on the last comparison, its crop is used again."""
        mosaics = [
            each
            for each in self.viewer.layers
            if record_of(each).get("role") == "comparison" and hasattr(each, "rgb")
        ]
        if mosaics and self._last and self._last[0] is layer and not self.region.is_drawn:
            left = mosaics[0].extent.world[0, -1]
            if self.viewer.scene.camera.center[-1] >= left:
                return self._last[1]
        return self.region.region(layer)

    def _make_editor(self, form: Form) -> None:
        self.kind = form.add("Solver", narrow(QComboBox()))
        self.kind.addItems([kind.title for kind in SOLVERS.values()])
        self.editors, self._pages = [], []
        for kind in SOLVERS.values():
            page, fold = form.add(None, Form()), Fold("Advanced")
            self.editors.append(SettingsForm(kind, page, fold.form))
            page.add(None, fold)
            self._pages.append(page)
        self.add_button = form.add("", button("Add", "Add a row.", self.attempt(self.add)))
        self.kind.currentIndexChanged.connect(self._show_page)
        self._show_page(0)

    def _show_page(self, shown: int) -> None:
        for index, page in enumerate(self._pages):
            page.setVisible(index == shown)

    def _marked(self) -> int:
        if not (rows := self.table.selectionModel().selectedRows()):
            raise InputError("Click a row of the table first.")
        return rows[0].row()

    def _offer_truths(self) -> None:
        image = self.inputs.image.value
        layers = [each for each in guesses.offered(self.viewer) if each is not image]
        own = [each for each in layers if image and each.name == f"{image.name} truth"]
        self.truth.offer([NO_TRUTH, *layers], own[0] if own else NO_TRUTH)

    def _layer_removed(self, event: Any) -> None:
        if not record_of(event.value).get("temporary"):
            self._planner.forget()
        if self._last and self._last[0] is event.value:
            self._last = None

    def _show(self, comparison: Comparison | None) -> None:
        self.comparison = comparison
        trials = comparison.trials if comparison else [None] * len(self.candidates)
        self.table.show_trials(self.candidates, trials)
        lines = []
        for number, (asked, trial) in enumerate(zip(self.candidates, trials, strict=True), 1):
            solver = trial.solver if isinstance(trial, Trial) else asked
            text = describe(solver, tuple(asked._undecided())).replace(": .", ": all on auto.")
            lines.append(f"{number}. {trial if isinstance(trial, str) else text}")
        self.details.setText("\n".join(lines))
        self._show_curves()

    def _show_curves(self, _: int = 0) -> None:
        name = list(MEASURES)[self.measure.currentIndex()]
        trials = self.comparison.trials if self.comparison else []
        curves = [
            Curve(list(trial.iterations), list(getattr(trial, name)), row)
            for row, trial in enumerate(trials)
            if isinstance(trial, Trial) and len(trial.iterations)
        ]
        self.plot.title = self.measure.currentText()
        self.plot.show_curves(curves)
        self.measure.setVisible(bool(curves))


def _truth_over(truth: Any, layer: Any) -> tuple[Any, Sequence[int]]:
    """The truth's pixels, and its index at the image's first voxel."""
    data, shape = data_of(truth), data_of(layer).shape
    if tuple(data.shape) == tuple(shape):
        return data, [0] * len(shape)
    if len(data.shape) == len(shape) and np.allclose(truth.scale, layer.scale):
        corner = np.rint(truth.world_to_data(layer.data_to_world([0] * layer.ndim))).astype(int)
        corner = np.append(corner, [0] * (len(shape) - layer.ndim)).astype(int)
        if np.all(corner >= 0) and np.all(corner + shape <= data.shape):
            return data, corner.tolist()
    raise InputError(
        f"The truth '{truth.name}' has the shape {tuple(data.shape)} and does not cover the image, "
        f"of shape {tuple(shape)}, voxel for voxel. Choose another, or None."
    )


def _one_frame(region: Region, planned: Planned) -> Region:
    """Of the colours of an RGB image, green."""
    middles = [(part.start + part.stop - 1) // 2 for part in region]
    return tuple(
        part if axis in planned.spatial else slice(middle, middle + 1)
        for axis, (part, middle) in enumerate(zip(region, middles, strict=True))
    )


def _compare(
    planner: Planner,
    requests: Sequence[Request],
    wanted: Region,
    shrink: bool,
    truth: tuple[Any, Sequence[int]] | None,
    task: Task,
) -> Comparison:
    """A solver that fails does not stop the others."""
    plans: list[Planned | InputError | RunError] = []
    for number, request in enumerate(requests, 1):
        task.progress(f"Choosing settings, {number} of {len(requests)}")
        try:
            plans.append(planner.plan(request, None, task.cancel))
        except (InputError, RunError) as error:
            plans.append(error)
    if not (usable := [each for each in plans if isinstance(each, Planned)]):
        raise next(each for each in plans if isinstance(each, Exception))
    slowest = max(usable, key=lambda each: each.plan.seconds)
    region = affordable(_one_frame(wanted, slowest), slowest, shrink=shrink, seconds=_SECONDS)
    known = None
    if truth is not None:
        data, corner = truth
        moved = (slice(p.start + c, p.stop + c) for p, c in zip(region, corner, strict=True))
        known = np.asarray(data[tuple(moved)])
    trials: list[Trial | str] = []
    for index, planned in enumerate(plans):

        def report(update: Any, index: int = index) -> None:
            share = (index + update.fraction) / len(plans)
            task.progress(Progress("comparing", share, index, len(plans)))

        try:
            if isinstance(planned, Exception):
                raise planned
            trials.append(
                try_solver(planned.plan, region, truth=known, progress=report, cancel=task.cancel)
            )
        except (InputError, RunError) as error:
            trials.append(str(error))
    return Comparison(region, np.asarray(slowest.image.data[region]), known, trials)
