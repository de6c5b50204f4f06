import pytest


@pytest.fixture
def psf_viewer(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    return viewer


@pytest.fixture
def dock(psf_viewer, qtbot):
    """Open a widget class in a dock of the viewer."""

    def add(cls):
        widget = cls(psf_viewer)
        psf_viewer.window.add_dock_widget(widget, name=cls.__name__)
        qtbot.wait(20)
        return widget

    return add


@pytest.fixture
def press(qtbot):
    """Click a button of a widget, wait for its work, and give its report."""

    def click(widget, text):
        from qtpy.QtWidgets import QPushButton

        [button] = [b for b in widget.findChildren(QPushButton) if b.text() == text]
        button.click()
        qtbot.waitUntil(lambda: not widget.worker.busy, timeout=30000)
        return widget.report.text()

    return click
