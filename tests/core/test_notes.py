import json
import pickle

from wavemend import InputError, Note, Report
from wavemend.core.errors import explained
from wavemend.files.report import packed, to_json, unpacked


def flags(keyword, value):
    return None if keyword == "tile" else f"--{keyword}"


def test_the_text_of_a_field_is_never_reworded():
    note = Note("exists", "{path} exists.", "Give {overwrite=True}.", path="{noise=3} noise=3.tif")
    assert note == "{noise=3} noise=3.tif exists. Give overwrite=True."
    assert note.worded(flags) == "{noise=3} noise=3.tif exists. Give --overwrite."


def test_advice_that_cannot_be_followed_is_left_out_also_in_a_nested_note():
    inner = Note("large", "It is too large for {tile=}.", "Give {tile=256}.", "Or {workers=1}.")
    outer = Note("in-part", "In {part}: {cause}", part="SCI", cause=inner)
    assert outer.worded(flags) == "In SCI: It is too large for tile=. Or --workers."


def test_a_note_survives_pickling_inside_an_error():
    error = pickle.loads(pickle.dumps(InputError(Note("few", "{code:.0%} {mask=}", code=0.5))))
    note = Note.of(error)
    assert (note.code, note.fields, note.worded(flags)) == ("few", {"code": 0.5}, "50% --mask")


def test_plain_text_becomes_a_note_as_it_is():
    note = Note.of(ValueError("no {mask=} here"))
    assert (note.code, note.worded(flags)) == ("other", "no {mask=} here")


def test_context_and_storage_keep_the_code_the_fields_and_the_keywords():
    cause = Note("few", "Only {share:.0%}.", "Give {mask=}.", share=0.5)
    error = InputError(cause.within("In {part}: {cause}", part="a=1"))
    error.add_note(Note("resumable", "Give {resume=True}."))
    note = unpacked(packed([explained(error)]))[0]
    assert (error.code, note.code, note.fields["share"]) == ("few", "few", 0.5)
    assert note.worded(flags) == "In a=1: Only 50%. Give --mask. Give --resume."


def test_a_report_has_the_codes_of_its_messages():
    facts = {"notes": ["Plain.", Note("few", "Few.")], "error": Note("bad", "Bad.")}
    saved = json.loads(to_json(Report(facts)))
    assert saved == facts | {"note_codes": ["other", "few"], "error_code": "bad"}
