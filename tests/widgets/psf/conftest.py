import pytest


@pytest.fixture
def psf_viewer(make_napari_viewer):
    return make_napari_viewer(show=True)


@pytest.fixture
def dock(psf_viewer):
    """Open a widget class in a dock of the viewer."""

    def add(cls):
        widget = cls(psf_viewer)
        psf_viewer.window.add_dock_widget(widget, name=cls.__name__)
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
