"""The results of `safecheck check`, and the outputs that are made of them."""

from safecheck.api.findings import Findings
from safecheck.cli.status import Status, describe
from safecheck.cli.terminal import say, say_verdict, status_line, tell
from safecheck.files import write_atomically
from safecheck.reporting.junit import junit_xml
from safecheck.reporting.records import document, finding_record
from safecheck.reporting.text import heading, summary_text


class Tally:
    """What became of each model file: findings in `results`, or a message in `errors`."""

    def __init__(self, files: list[str]) -> None:
        self.files = files
        self.results: dict[str, Findings] = {}
        self.errors: dict[str, str] = {}
        self.statuses: list[Status] = []

    def enter(self, path: str, result: Findings | Exception) -> None:
        if isinstance(result, Exception):
            status, message = describe(result)
            self.statuses.append(status)
            self.errors[path] = message if path in message else f"{path}: {message}"
        else:
            self.statuses.extend(Status[finding.verdict.name] for finding in result)
            self.results[path] = result

    def close(self) -> None:
        """Put the results in order, and account for the files that Ctrl-C left out."""
        self.results = {path: self.results[path] for path in self.files if path in self.results}
        for path in self.files:
            if path not in self.results and path not in self.errors:
                self.statuses.append(Status.INTERRUPTED)
                self.errors[path] = f"{path}: interrupted before it was checked."

    def progress_text(self) -> str:
        done = len(self.results) + len(self.errors)
        return f"{done} of {len(self.files)} models done" if len(self.files) > 1 else "checking"

    def show(self) -> None:
        for findings in self.results.values():
            say(heading(findings[0].model, [finding.bound.quantity for finding in findings]))
            for finding in findings:
                say_verdict(finding.verdict, str(finding.claim), finding.evidence())
            say()
        if self.results:
            say(summary_text(self.results.values(), len(self.errors)))

    def show_json(self) -> None:
        claims = [finding_record(finding) for findings in self.results.values() for finding in findings]
        say(document(claims=claims, errors=[{"model": path, "message": text} for path, text in self.errors.items()]))

    def tell_errors(self) -> None:
        for message in self.errors.values():
            tell(message)

    def write_junit(self, path: str) -> None:
        write_atomically(path, junit_xml(self.results, self.errors))

    def write_report(self, path: str, simulate: bool, deadline: float) -> None:
        from safecheck.reporting.html import report_html

        with status_line("drawing the report"):
            page = report_html(list(self.results.values()), self.errors, simulate, deadline)
        write_atomically(path, page)
