"""`safecheck verify`."""

import click

from safecheck.cli import options
from safecheck.cli.bound import show_bounds
from safecheck.cli.status import Status
from safecheck.cli.terminal import say, tell
from safecheck.errors import InvalidCertificate


@click.command("verify")
@click.argument("path", metavar="CERTIFICATE")
@click.option("--model", "model_path", metavar="MODEL", help="Require that the certificate is about this model.")
@options.values
@options.json
def command(path: str, model_path: str | None, values: dict[str, str], as_json: bool) -> Status:
    """Check a certificate in exact arithmetic, with no solver.

    Exits with 0 if it is valid, 1 if it is invalid or for another model, and 2 if it cannot be read.
    """
    from safecheck.model import load
    from safecheck.proof.certificate import Certificate
    from safecheck.proof.verification import verify
    from safecheck.reporting.records import bound_record, document
    from safecheck.reporting.text import model_lines

    if values and model_path is None:
        raise click.UsageError("--set changes the model given by --model. Add --model, or leave out --set.")
    given = None if model_path is None else load(model_path, values)
    try:
        certificate = Certificate.load(path)
        bounds = verify(certificate, given).results
    except InvalidCertificate as error:
        tell(f"{path}: invalid: {error}")
        if as_json:
            say(document(results=[], valid=False, reason=str(error)))
        return Status.INVALID
    model = given or certificate.model
    if as_json:
        say(document(results=[bound_record(model, bound) for bound in bounds], valid=True, model=model.to_data()))
        return Status.OK
    show_bounds(model, bounds)
    if given is None:
        say("\n  ".join(["The certificate is valid for the model that it holds:", *model_lines(model)]))
    else:
        say("The certificate is valid for this model.")
    return Status.OK
