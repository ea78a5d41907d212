"""Runs the examples in the README and docs/, each page in a scratch folder that holds the example models.

- Python blocks run in order, as one script.
- A block whose fence says `title="NAME"` is saved under that name instead.
- In console and sh blocks the `safecheck` and `pytest` commands run. They must exit with 0, or with the status in a
  comment `# exit status N`, and give the verdicts that are shown.
- `<!-- not run -->` on the line before a block skips it.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)(?: title=\"(.+?)\")?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:\S*bin/)?(safecheck|pytest) (.*)")
VERDICT = re.compile(r"^(?:proved|refuted|inconclusive|contradiction)\b", re.MULTILINE)


def blocks(page):
    return [block for skipped, *block in BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped]


def commands(language, text):
    """Each command that runs, with the output shown for it."""
    text = text.replace("\\\n", " ")
    entries = {"console": re.split(r"^\$ ", text, flags=re.MULTILINE)[1:], "sh": text.splitlines()}.get(language, [])
    return [(match, entry[match.end() :]) for entry in entries if (match := COMMAND.match(entry))]


def has_examples(page):
    return any(language == "python" or commands(language, text) for language, _, text in blocks(page))


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8")


def run_command(match, shown):
    words = shlex.split(match[2], comments=True)
    target = words[-1] if words[-2:-1] == [">"] else None
    done = python("-m", match[1], *(words[:-2] if target else words))
    expected = re.search(r"# exit status (\d+)", match[2])
    assert done.returncode == (int(expected[1]) if expected else 0), f"{match[0]}\n{done.stdout}{done.stderr}"
    if target:
        Path(target).write_text(done.stdout, encoding="utf-8")
    if VERDICT.search(shown):
        assert VERDICT.findall(done.stdout) == VERDICT.findall(shown), match[0]


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if has_examples(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PYTHONUTF8", "1")
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/spring.safe.toml", ".")
    script = []
    for language, title, text in blocks(page):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            script.append(text)
        for match, shown in commands(language, text):
            run_command(match, shown)
    if script:
        Path("page.py").write_text("\n".join(script), encoding="utf-8")
        done = python("page.py")
        assert done.returncode == 0, done.stderr
