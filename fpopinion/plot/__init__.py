"""Pictures of results and models.

A function that needs one axes takes `ax=` and returns the axes; the others return their figure.
`save` writes either to a file. Nothing here changes a global Matplotlib setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Function -> module. No module may share a function's name, which importing it would replace.
_HOMES = {
    "save": "figures",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from fpopinion.plot.figures import save as save
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'fpopinion.plot' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fpopinion.plot.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return sorted(__all__)
