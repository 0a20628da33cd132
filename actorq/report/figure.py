"""A Matplotlib figure that a notebook can show. Importing this imports Matplotlib."""

import io

import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook shows as a picture, whether or not pyplot has been used there."""

    def _repr_png_(self) -> bytes:
        # Once pyplot has taught IPython to show figures, IPython does that instead of asking here.
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
