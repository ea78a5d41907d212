"""How far the functions of a proof fall short of their inequalities, in exact arithmetic."""

from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq_mpoly

from safecheck.errors import InvalidCertificate
from safecheck.proof.enclosures.enclosure import Enclosure, enclose
from safecheck.proof.enclosures.polynomials import Box, rational, relative, restricted
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Function, SplineProof
from safecheck.proof.spline.landings import at_image
from safecheck.proof.spline.layers import layers
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.obligations import Kind, Obligation, holds_start, obligations_of
from safecheck.proof.spline.patches import with_interval
from safecheck.proof.spline.positivity import expanded, least_value
from safecheck.proof.spline.roots import system_on
from safecheck.proof.spline.starts.tiles import holes
from safecheck.proof.spline.tasks import Task

Spline = dict[Cell, fmpq_mpoly]

MAX_KNOT_BITS = 1200
MAX_KNOTS_BY_CELLS = 10**9  # A mesh keeps two bits for each such pair.


@dataclass(frozen=True)
class Residual:
    """For one function W: `L W + source <= rate` inside, `W >= payoff - shortfall` where paths stop, and
    `W <= initial` at a start that is not drawn at random. `spline` is W.

    `shortfall` includes the expected cost of any excess over `rate` in layers.
    """

    rate: Fraction
    shortfall: Fraction
    initial: Fraction
    spline: Spline


def mesh_of(system: System, proof: SplineProof) -> Mesh:
    mesh = Mesh(proof.knots, proof.cells, tuple(axis.periodic for axis in system.axes), proof.ends)
    if any(len(entry) != len(system.axes) for entry in (mesh.knots, *mesh.cells, *mesh.ends)):
        raise InvalidCertificate("the mesh does not have one axis for each variable")
    if any(len(knots) < 2 or list(knots) != sorted(set(knots)) for knots in mesh.knots):
        raise InvalidCertificate("the knots do not increase")
    if any(max(abs(k.numerator), k.denominator) >> MAX_KNOT_BITS for knots in mesh.knots for k in knots):
        raise InvalidCertificate(f"a knot has more than {MAX_KNOT_BITS} bits")
    if sum(map(len, mesh.knots)) * len(mesh.cells) > MAX_KNOTS_BY_CELLS:
        raise InvalidCertificate("the mesh has too many knots for its number of cells")
    if len(mesh.index) < len(mesh.cells) or len(mesh.ends) not in (0, len(mesh.cells)):
        raise InvalidCertificate("a cell is repeated or has no end")
    blocks = list(map(mesh.block, mesh.cells))
    if not all(0 <= a < b <= size for block in blocks for (a, b), size in zip(block, mesh.shape, strict=True)):
        raise InvalidCertificate("a cell is empty or lies outside the grid")
    if any(len(mesh.within(block)) > 1 for block in blocks):
        raise InvalidCertificate("two cells overlap")
    if any(wraps and knots[-1] - knots[0] != 1 for wraps, knots in zip(mesh.periodic, mesh.knots, strict=True)):
        raise InvalidCertificate("the mesh does not span one period")
    if any(tuple(mesh.knots[axis]) != system.start[axis] for axis in system.signals):
        raise InvalidCertificate("the mesh is split along a disturbance or a switch, or differs from its range")
    is_set = system.sde.excluded and not system.draws
    if not holds_start(system, mesh) or (is_set and holes(system, mesh, system.start)):
        raise InvalidCertificate("the mesh does not surround the start")
    return mesh


def residuals(task: Task, proof: SplineProof) -> list[Residual]:
    """One residual for each function. The places to check come from the model and the mesh, never from the proof."""
    mesh = mesh_of(task.system, proof)
    offered = max((len(function.witnesses) for function in proof.functions), default=0)
    obligations = obligations_of(task.system, mesh, task.exteriors, offered + 1)
    if [(len(f.pieces), len(f.witnesses)) for f in proof.functions] != [
        (len(mesh.cells), len(obligations))
    ] * task.length:
        raise InvalidCertificate("the proof does not cover every cell and face, for each of its functions")
    thin = [] if task.exteriors else layers(task.system, mesh)  # Their lemma knows no paths that come back.
    found: list[Residual] = []
    previous: Spline = {}
    for k, function in enumerate(proof.functions, 1):
        spline = _joined(task.system, mesh, function)
        excess: dict[Cell, Fraction] = {}
        shortfall, initials = Fraction(0), []
        for obligation, witness in zip(obligations, function.witnesses, strict=True):
            slack = _slack(task, k, obligation, mesh, spline, previous, proof.bits)
            deficit = -least_value(slack, obligation.patch, witness, proof.bits)
            if obligation.kind is Kind.INSIDE:
                excess[obligation.cell] = max(excess.get(obligation.cell, deficit), deficit)
            elif obligation.kind is Kind.START:
                initials.append(deficit)
            elif obligation.exterior is not None and deficit > 0:  # It would be paid at every hand-over.
                raise InvalidCertificate("a function steps up where a path leaves the mesh or returns to it")
            else:
                shortfall = max(shortfall, deficit)
        in_layers = [[excess.pop(cell) for cell in layer.cells if cell in excess] for layer in thin]
        rate = max(excess.values(), default=Fraction(0))
        shortfall += sum(
            layer.stay * (max([rate, *worst]) - rate) for layer, worst in zip(thin, in_layers, strict=True)
        )
        found.append(Residual(rate, shortfall, Fraction(0) if task.system.draws else max(initials), spline))
        previous = spline
    return found


def _joined(system: System, mesh: Mesh, function: Function) -> Spline:
    """The pieces, which must agree on shared faces, and agree in slope where noise crosses: Ito's lemma needs both."""
    spline = dict(zip(mesh.cells, map(expanded, function.pieces), strict=True))
    for cell, left in spline.items():
        if any(left.degrees()[axis] > 0 for axis in system.signals):
            raise InvalidCertificate("a function depends on a disturbance or a switch")
        for axis in range(len(mesh.knots)):
            for other in mesh.within(mesh.beyond(cell, axis, 1)):
                boxes = mesh.box(cell), mesh.box(other)
                shared = tuple((max(a, low), min(b, high)) for (a, b), (low, high) in zip(*boxes, strict=True))
                own, others = (
                    _traces(piece, box, with_interval(shared, axis, (end, end)), axis, system.noisy(axis))
                    for piece, box, end in (
                        (left, boxes[0], boxes[0][axis][1]),
                        (spline[other], boxes[1], boxes[1][axis][0]),
                    )
                )
                if own != others:
                    raise InvalidCertificate(f"the pieces on cells {cell} and {other} do not join smoothly")
    return spline


def _traces(piece: fmpq_mpoly, box: Box, face: Box, axis: int, with_slope: bool) -> list[fmpq_mpoly]:
    """A piece on a part of one of its faces, and perhaps its slope across that face."""
    slopes = [piece.derivative(axis) / rational(box[axis][1] - box[axis][0])] if with_slope else []
    return [restricted(each, relative(face, box)) for each in (piece, *slopes)]


def _slack(
    task: Task, k: int, obligation: Obligation, mesh: Mesh, spline: Spline, previous: Spline, bits: int
) -> Enclosure:
    """The function that should not be negative on the patch. At the start it is -W."""
    whole, box = mesh.box(obligation.cell), obligation.patch.box
    part = relative(box, whole)

    def on_patch(polynomial: fmpq_mpoly) -> Enclosure:
        return Enclosure.exact(restricted(polynomial, part))

    piece = spline[obligation.cell]
    if obligation.kind is Kind.START:
        return on_patch(-piece)
    if (payoff := (task.income if obligation.kind is Kind.INSIDE else task.payoff)(obligation, k)) is None:
        raise InvalidCertificate("paths can leave the mesh, and nothing limits how long they stay safe beyond it")
    if obligation.kind is not Kind.INSIDE:
        if obligation.kind is Kind.RETURN:
            return enclose(payoff, box, bits) - on_patch(piece)
        return on_patch(piece) - enclose(payoff, box, bits)
    slack = enclose(-payoff, box, bits)
    if k > 1:
        slack -= on_patch(k * previous[obligation.cell])
    for rate, image, cell, *_ in obligation.landings:
        slack += enclose(rate, box, bits) * on_patch(piece)
        if cell is not None:
            slack -= enclose(rate, box, bits) * at_image(spline[cell], mesh.box(cell), image, box, bits)
    for axes, coefficient in system_on(task.system, obligation.patch).terms.items():
        slope = piece
        for axis in axes:
            slope = slope.derivative(axis) * 2 / rational(whole[axis][1] - whole[axis][0])
        slack -= enclose(coefficient, box, bits) * on_patch(slope)
    return slack
