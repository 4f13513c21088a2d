"""Messages as data, so that the command and the panel can word them in their own terms."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from string import Formatter
from typing import Any, Self

#: Turns a keyword and the Python text of its value, which may be empty, into the name of a flag or
#: a control. None means that the interface has no such thing.
Spelling = Callable[[str, str], str | None]


class Note(str):
    """A message for the user: a string that also has a ``code`` and named ``fields``.

    Parameters
    ----------
    code : what kind of message it is, such as "output-exists"; programs may rely on it
    statement, *advice : templates for what happened, and for each thing to do about it
        ``{path}`` and ``{share:.0%}`` stand for fields, and ``{overwrite=True}`` or ``{mask=}``
        for keywords, which each interface spells in its own way. The text of a field is never
        changed, unless it is itself a note.
    **fields : the values that the message is about

    Examples
    --------
    >>> note = Note("output-exists", "{path} exists.", "Give {overwrite=True}.", path="a=1.tif")
    >>> note, note.code, note.fields
    ('a=1.tif exists. Give overwrite=True.', 'output-exists', {'path': 'a=1.tif'})
    >>> note.worded(lambda keyword, value: f"--{keyword}")
    'a=1.tif exists. Give --overwrite.'
    """

    code: str
    fields: dict[str, Any]
    _templates: tuple[str, ...]

    def __new__(cls, code: str, statement: str, /, *advice: str, **fields: Any) -> Self:
        templates = (statement, *advice)
        note = super().__new__(cls, _worded(templates, fields, _in_python))
        note.code, note.fields, note._templates = code, fields, templates
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.fields), (self.code, *self._templates)

    @classmethod
    def of(cls, message: object, code: str = "other") -> "Note":
        """Return a note, the note of an exception, or any other text as a note with ``code``."""
        if isinstance(message, BaseException) and len(message.args) == 1:
            message = message.args[0] if isinstance(message.args[0], Note) else message
        return message if isinstance(message, Note) else cls(code, "{text}", text=str(message))

    def within(self, statement: str, /, *advice: str, **fields: Any) -> "Note":
        """Return a note of the same code and fields, in whose ``statement`` this is ``{cause}``."""
        return Note(self.code, statement, *advice, **self.fields | fields | {"cause": self})

    def altered(self, **fields: Any) -> "Note":
        """Return the same message with other values for some fields."""
        return Note(self.code, *self._templates, **self.fields | fields)

    def worded(self, spelling: Spelling) -> str:
        """Return the text with its keywords spelled anew, less advice that cannot be followed."""
        return _worded(self._templates, self.fields, spelling)


#: The code of the note on a run that met its cap of iterations far from converging.
FAR_FROM_CONVERGING = "far-from-converging"
#: The codes of the error for a plane that nothing tells of, and of the note that names such planes.
EMPTY_PLANE, PLANES_LEFT = "empty-plane", "planes-left"


def with_convergence(notes: Sequence[str], converged: bool) -> list[Note]:
    """Return a result's notes, and one on having stopped early if they do not say so."""
    listed = [Note.of(note) for note in notes]
    if not converged and all(note.code != FAR_FROM_CONVERGING for note in listed):
        advice = "For more, raise {max_iterations=}."
        listed.append(Note("not-converged", "Stopped before converging.", advice))
    return listed


def _in_python(keyword: str, value: str) -> str:
    return f"{keyword}={value}"


def _worded(templates: tuple[str, ...], fields: Mapping[str, Any], spelling: Spelling) -> str:
    sentences: list[str] = []
    for template in templates:
        pieces, usable = [], True
        for literal, name, spec, conversion in Formatter().parse(template):
            pieces.append(literal)
            if name is None:
                continue
            keyword, equals, value = name.partition("=")
            if equals:
                spelled = spelling(keyword, value)
                usable &= spelled is not None
                pieces.append(spelled or name)
            elif isinstance(fields[name], Note):
                pieces.append(fields[name].worded(spelling))
            else:
                pieces.append(
                    format(Formatter().convert_field(fields[name], conversion), spec or "")
                )
        if usable or not sentences:
            sentences.append("".join(pieces))
    return " ".join(sentences)
