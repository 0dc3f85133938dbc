import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.io.files.model_file import read_document, to_document, to_toml

CLEAN = """model = "aiyagari"  # café

[preferences]
crra = 1.5
beta_mean = 0.96

[earnings]
persistence = 0.9
persistent_sd = 0.4

[estimate.free]
"preferences.beta_mean" = [0.9, 0.99]
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return tmp_path / "model.toml"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_reads_the_same(saved, encoding, line_end):
    clean = to_document(hj.load(saved(CLEAN)))
    assert clean["preferences"]["crra"] == 1.5
    assert to_document(hj.load(saved(CLEAN.replace("\n", line_end), encoding))) == clean


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("crra", "CRRA"),
        ("[earnings]", "[Earnings]"),
        (" = ", "\xa0=\t"),
        ('"preferences.beta_mean"', "preferences.beta_mean"),
    ],
)
def test_harmless_differences_read_the_same(saved, old, new):
    clean = read_document(saved(CLEAN))
    assert read_document(saved(CLEAN.replace(old, new))) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta_mean =", "beta_maen =", "preferences.beta_maen is not a key .* Did you mean beta_mean"),
        ("[earnings]", "[earning]", "earning is not a key .* Did you mean earnings"),
        ("[preferences]\n", "", "crra is not a key .* Did you mean preferences.crra"),
        ("crra = 1.5\n", "", "preferences.crra is required"),
        ("1.5", '"1,5"', "preferences.crra must be one number.* Did you mean 1.5"),
        ("1.5", "1,5", "line 4.* Write decimals with a point"),
        ("1.5", "true", "preferences.crra must be one number"),
        ("1.5", "nan", "preferences.crra must be in"),
        ("1.5", "[" * 5000, "nested too deeply"),
        ("0.96", ".96", "line 5.* a digit on both sides"),
        ("0.96", "96%", "line 5.* per cent as a fraction"),
        ("0.96", "96", r"preferences.beta_mean must be in \(0, 1\), not 96"),
        ("crra =", "crra:", "Write key = value"),
        ("crra = 1.5", "crra = 1.5\nCRRA = 2", "differ only in letter case"),
        ('"aiyagari"', "aiyagari", "line 1.* in quotation marks"),
        ('"aiyagari"', "“aiyagari”", "straight quotation marks"),
        ('"aiyagari"', '"ayagari"', "Did you mean aiyagari"),
        ('model = "aiyagari"', "", "model is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_typing_slip_is_named_with_its_likely_intent(saved, old, new, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.load(saved(CLEAN.replace(old, new)))


def test_an_unknown_name_suggests_a_preset():
    with pytest.raises(hj.ModelError, match="Did you mean hks-1967"):
        hj.load("hks1967")


@pytest.mark.parametrize("preset", hj.presets())
def test_show_prints_a_file_that_loads_as_the_preset(cli, saved, preset):
    file = saved(cli("show", preset).stdout)
    assert to_document(hj.load(file)) == to_document(hj.load(preset))
    assert read_document(file).get("estimate") == read_document(preset).get("estimate")


def test_show_keeps_the_options_of_an_estimate(cli, saved):
    text = CLEAN.replace("[estimate.free]", "[estimate]\nstarts = 3\n[estimate.free]")
    estimate = read_document(saved(text))["estimate"]
    assert read_document(saved(cli("show", saved(text)).stdout))["estimate"] == estimate


@given(st.floats(1e-300, 30), st.floats(-1e300, 1e300))
def test_every_digit_survives_a_round_trip(tmp_path_factory, crra, limit):
    changes = {"preferences.crra": crra, "assets.borrowing_limit": limit}
    file = tmp_path_factory.mktemp("models") / "model.toml"
    file.write_text(to_toml(hj.replace(hj.load("aiyagari-1994"), changes)), encoding="utf-8")
    assert {path: float(hj.get(hj.load(file), path)) for path in changes} == changes
