"""Reads the pages of the manual, and follows them as a reader would: it writes their files and types their commands."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import yaml

from tests.support import data
from tests.support.forking import Command

ROOT = Path(__file__).parents[2]

# Lines that begin with these programs are not typed, each for its reason.
NOT_RUN = {
    "make": "it installs and tests the clone, which is how CI itself starts",
    ".": "it activates an install, and the tests already run in one",
    "uv": "test_packaging.py installs from a wheel and from a git URL",
    "docker": "CI has no Docker daemon; test_packaging.py runs the commands of the Compose file without one",
    "sudo": "it adds a user or a systemd unit to the machine; test_advice.py checks the unit",
    "mlflow": "it is MLflow's own server, which the tests of tracking start",
}

_FENCED_BLOCK = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")
_FILE_HEADER = re.compile(r"# (Add to )?([\w-]+\.(?:yaml|py))\n")
_ASSIGNMENT = re.compile(r"[A-Z_]+=")
_EXPECTED_EXIT_CODE = re.compile(r"# exits with (\d)")


@dataclass(frozen=True)
class Block:
    """A fenced block of a page. In a guide, `sh` is typed, and `text` is what the block before it prints."""

    language: str
    text: str

    def lines(self):
        """Return the lines that are not empty. One that ends in a backslash is joined with the next."""
        joined = self.text.replace("\\\n", " ")
        return [line.strip() for line in joined.splitlines() if line.strip()]


def all_pages():
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks_of(page_text):
    return [Block(language, text) for language, text in _FENCED_BLOCK.findall(page_text)]


def prose_of(page_text):
    """Return the page without its fenced blocks."""
    return _FENCED_BLOCK.sub("", page_text)


def program_of(line):
    """Return the program that a shell line runs, which may come after some variables."""
    return next(word for word in shlex.split(line, comments=True) if not _ASSIGNMENT.match(word))


def is_shown(expected_line, output):
    """Say whether some line of the output has that text. Any spaces match any others, and `...` matches anything."""
    parts = [re.escape(" ".join(part.split())) for part in expected_line.split("...")]
    pattern = re.compile(".*".join(parts))
    return any(pattern.search(" ".join(line.split())) for line in output.splitlines())


class Reader:
    """Follows pages one after another, in one folder and one terminal.

    `stand_ins` maps each example address to a server of the test. `adapt` is given each settings file as a dictionary,
    and adds what keeps this test's indices apart from those of others.
    """

    def __init__(self, folder, stand_ins, adapt, variables):
        self.folder = folder
        self._stand_ins = stand_ins
        self._adapt = adapt
        self._variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | variables
        self._background = []

    def follow(self, page):
        """Do all that the page says, check that it shows what it promises, and return all that was printed."""
        page_text = (ROOT / page).read_text()
        for example, stand_in in self._stand_ins.items():
            page_text = page_text.replace(example, stand_in)

        outputs = []
        blocks = blocks_of(page_text)
        for block, next_block in zip_longest(blocks, blocks[1:], fillvalue=Block("", "")):
            if block.language == "sh":
                promised = next_block.lines() if next_block.language == "text" else []
                output = self._type_all(block, promised)
                assert _missing(promised, output) == [], f"{page} promises more than this:\n{output}"
                outputs.append(output)
            elif header := _FILE_HEADER.match(block.text):
                self._write(self.folder / header[2], block.text, is_addition=bool(header[1]))
        return "".join(outputs)

    def _write(self, path, text, is_addition):
        if is_addition:
            text = path.read_text() + text
        if path.suffix == ".yaml":
            text = yaml.safe_dump(self._adapt(yaml.safe_load(text)))
        path.write_text(text)

    def _type_all(self, block, promised):
        """Run the block's lines, and return what they print. Jobs in the background must end by themselves."""
        try:
            outputs = [self._type(line, promised) for line in block.lines()]
            for job, output_file in self._background:
                assert job.wait(timeout=60) == 0
                outputs.append(Path(output_file.name).read_text())
        finally:
            for job, output_file in self._background:
                job.kill()
                output_file.close()
            self._background = []
        return "".join(outputs)

    def _type(self, line, promised):
        program = program_of(line)
        if program in NOT_RUN:
            return ""
        if program == "meshsift":
            return self._run_meshsift(line, promised)
        if program == "export":
            assignments = self._in_shell(f"{line}\nenv -0").split("\0")
            self._variables = dict(assignment.split("=", 1) for assignment in assignments if assignment)
            return ""
        if line.endswith("&"):
            self._start_in_background(line.removesuffix("&"))
            return ""
        return self._in_shell(line)

    def _in_shell(self, line):
        done = subprocess.run(
            ["bash", "-ec", line], cwd=self.folder, env=self._variables, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        return done.stdout

    def _start_in_background(self, line):
        """Start the job, and wait for its first words, as a person would."""
        output_file = tempfile.NamedTemporaryFile()  # noqa: SIM115  # It is closed at the end of the block.
        job = subprocess.Popen(["bash", "-c", f"exec {line}"], cwd=self.folder, env=self._variables, stdout=output_file)
        self._background.append((job, output_file))
        data.wait_for(Path(output_file.name).read_text)

    def _run_meshsift(self, line, promised):
        """Run a command as a forked process, which spares it loading the libraries. The shell expands its words."""
        _, *arguments = self._in_shell(f"printf '%s\\0' {line}").removesuffix("\0").split("\0")
        command = Command(*arguments, cwd=self.folder, environment=self._variables)
        if sign := _sign_of_being_up(arguments):
            _stop_once_it_shows([sign, *promised], command)
        done = command.wait()

        announced = _EXPECTED_EXIT_CODE.search(line)
        expected_exit_code = int(announced[1]) if announced else 0
        assert done.returncode == expected_exit_code, f"{line}\n{_output_of(command)}"
        return _output_of(command)


def _output_of(command):
    return command.said("stderr") + command.said("stdout")


def _missing(expected_lines, output):
    return [line for line in expected_lines if not is_shown(line, output)]


def _stop_once_it_shows(expected_lines, command):
    """Stop a command that runs for ever. If it never shows those lines, the caller's checks say what it did show."""
    with suppress(AssertionError):
        data.wait_for(lambda: not _missing(expected_lines, _output_of(command)) or not command.process.is_alive())
    command.process.terminate()


def _sign_of_being_up(arguments):
    """Return what a command prints once it is up, or None if it ends by itself."""
    if arguments[0] == "run" and "--once" not in arguments:
        return "watching"
    if arguments[0] in ("try", "serve") or "--serve" in arguments:
        return "Ctrl-C stops them"
    return None
