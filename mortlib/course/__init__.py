"""What the notebooks share: loading their data and showing results with their source."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Lesson": "lesson",
        "Reproduction": "reproduction",
        "require": "reproduction",
        "as_text": "page",
    },
)
