"""The manual stays true."""

import re
import runpy
import shlex
import shutil
import unicodedata

import matplotlib
import pytest

from tests.support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_reference_is_current():
    maker = runpy.run_path(ROOT / "docs/make_reference.py")
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["page"](), "run: python docs/make_reference.py"


@pytest.mark.parametrize(
    "page",
    [
        *("README.md", "docs/methods.md", "docs/uncertainty.md"),
        pytest.param("docs/tutorial.md", marks=pytest.mark.slow),
        pytest.param("docs/recipes.md", marks=pytest.mark.slow),
        pytest.param("docs/risk.md", marks=pytest.mark.slow),
        pytest.param("docs/cokriging.md", marks=pytest.mark.slow),
        pytest.param("docs/design.md", marks=pytest.mark.slow),
        pytest.param("docs/time.md", marks=pytest.mark.slow),
        pytest.param("docs/depth.md", marks=pytest.mark.slow),
    ],
)
def test_the_commands_and_scripts_run(page, cli, tmp_path):
    matplotlib.use("agg")
    shutil.copytree(DATA, tmp_path / "data")
    commands = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("geokrige ")]
    for command in commands:
        assert cli(*shlex.split(command)[1:]).out
    for script in blocks(page, "python"):
        exec(script, {})
    assert commands or blocks(page, "python")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text, reference = page.read_text(encoding="utf-8"), (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= set(re.findall(r"--[a-z-]+", reference))


def test_the_methods_list_every_source_that_the_code_cites():
    plain = unicodedata.normalize("NFKD", (ROOT / "docs/methods.md").read_text("utf-8")).encode("ascii", "ignore")
    listed = re.findall(r"^- (.+?) \((\d{4})\)", plain.decode().partition("## Sources")[2], re.MULTILINE)
    code = " ".join(path.read_text("utf-8") for path in (ROOT / "geokrige").rglob("*.py"))
    cited = set(re.findall(r"([A-Z][a-z]+)(?: et al\.|'s?)? \(?((?:19|20)\d\d)[);]", code))
    assert len(cited) > 30
    assert not {(name, year) for name, year in cited if not any(name in a and year == y for a, y in listed)}
