"""One predictor-corrector step on the homogeneous embedding

    Aᵀz + c τ = 0,    A x + s − b τ = 0,    cᵀx + bᵀz + κ = 0,    s, z in the cones,  τ, κ ≥ 0.

With θ = dτ/τ and d = (dx, dz), Newton's equations are K bordered by one row and one column:

    K d = rhs + θ (−gₓ, g_z + 2 shift · s),        gᵀd − θ · corner = border_rhs.

Plainly written, g = τ (c, b), and near an optimum gᵀd is a small difference of large numbers.
So while τ > κ (`shift` = 1) the unknown is d − θ (x, z) instead, and g becomes the residuals.
"""

from . import kkt
from .cones import inverse_step_limit, set_centring, turn_cones, turn_cones_back
from .lanes import Lanes, larger, select, smaller, some
from .records import Vector, splat
from .routines import routine
from .workspace import RUNNING, Workspace


@routine
def dot(a: Vector, b: Vector, count: int) -> Lanes:
    """Two running sums, so that each addition need not wait for the last."""
    even = odd = 0.0
    for i in range(count >> 1):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    if count & 1:
        even += a[count - 1] * b[count - 1]
    return even + odd


@routine
def take_step(w: Workspace) -> None:
    tau_kappa = w.tau * w.kappa
    total = w.s_z + tau_kappa
    mu = total / (w.linear - w.equalities + w.cones + 1)
    turn_cones(w, w.cones, w.residual + w.n)
    _set_border(w, total)

    theta = _solve_bordered(w, w.point, splat(w, 1.0), tau_kappa)
    _scale_dz(w, theta)
    limit = larger(inverse_step_limit(w, w.point), larger(-theta, 1.0 + theta))
    predicted = 1.0 / larger(1.0, limit)
    sigma = larger(w.knob[2], (1.0 - predicted) * (1.0 - predicted) * (1.0 - predicted))
    # The second-order term assumes a full step; after a very short one it misleads.
    trust = smaller(1.0, w.knob[3] * predicted)
    set_centring(w, sigma * mu, trust)
    pair = tau_kappa * (1.0 - trust * theta * (1.0 + theta)) - sigma * mu

    theta = _solve_bordered(w, w.centring, 1.0 - sigma, pair)
    theta = _refine(w, 1.0 - sigma, theta, mu)
    _scale_dz(w, theta)
    kappa_rate = -pair / tau_kappa - theta
    limit = larger(inverse_step_limit(w, w.centring), larger(-theta, -kappa_rate))
    fraction = larger(w.knob[16], w.step_fraction - w.knob[17] * (1.0 - 1.0 / larger(1.0, limit)) - w.knob[18] * (1.0 - predicted))
    length = select(w.status >= RUNNING, smaller(1.0, fraction / limit), 0.0)
    _move(w, length, theta)
    w.tau *= 1.0 + length * theta
    w.kappa *= 1.0 + length * kappa_rate
    w.step_length = length


@routine
def _set_border(w: Workspace, total: Lanes) -> None:
    """The border g, the solution `lift` for its column, and the pivot that is left for θ."""
    n, tau = w.n, w.tau
    shifted = tau > w.kappa
    shift = w.shift = select(shifted, 1.0, 0.0)
    for j in range(n):
        w.border[j] = select(shifted, w.residual[j], tau * w.c[j])
        w.lift[j] = -w.border[j]
    if some(~shifted):
        for i in range(w.m):
            w.scratch[i] = tau * w.b[i]
        turn_cones(w, w.cones, w.scratch)
    for i in range(w.m):
        w.border[n + i] = select(shifted, -w.residual[n + i], w.scratch[i])
        w.lift[n + i] = w.border[n + i] + 2.0 * shift * w.weight[i] * w.point[i]
    kkt.solve(w, w.lift)
    corner = select(shifted, total, tau * w.kappa)
    w.border_pivot = larger(tau * w.kappa, corner - dot(w.border, w.lift, n + w.m))


@routine
def _solve_bordered(w: Workspace, centring: Vector, share: Lanes, pair: Lanes) -> Lanes:
    """θ, with d in `step`, for a step that removes `share` of the residuals.

    `centring` and `pair` are the right-hand sides for s ∘ z and for τκ.
    """
    n, step = w.n, w.step
    for j in range(n):
        step[j] = -share * w.residual[j]
    centred = 0.0
    for i in range(w.m):
        step[n + i] = w.weight[i] * centring[i] - share * w.residual[n + i]
        centred += w.point[i] * centring[i]
    kkt.solve(w, step)
    shifted_rhs = centred - share * (w.s_z + w.tau * w.kappa)
    plain_rhs = -share * w.tau * (w.c_x + w.b_z + w.kappa)
    border_rhs = pair + select(w.shift > 0.0, shifted_rhs, plain_rhs)
    theta = (dot(w.border, step, n + w.m) - border_rhs) / w.border_pivot
    for i in range(n + w.m):
        step[i] += theta * w.lift[i]
    return theta


@routine
def _multiply_bordered(w: Workspace, stacked: Vector, theta: Lanes, product: Vector) -> None:
    n, twice = w.n, 2.0 * w.shift
    kkt.multiply(w, stacked, product)
    for j in range(n):
        product[j] += theta * w.border[j]
    for i in range(w.m):
        product[n + i] -= theta * (w.border[n + i] + twice * w.weight[i] * w.point[i])


@routine
def _weighted_dot(w: Workspace, a: Vector, b: Vector, x_weight: Lanes, z_weight: Lanes) -> Lanes:
    return x_weight * dot(a, b, w.n) + z_weight * dot(a + w.n, b + w.n, w.m)


@routine
def _refine(w: Workspace, share: Lanes, theta: Lanes, mu: Lanes) -> Lanes:
    """Remove the error of regularisation from `step`, by generalised conjugate residuals.

    A lane stops once its defect is small beside the residuals that the step is to remove.
    """
    n, rows, defect = w.n, w.n + w.m, w.defect
    x_goal = w.forcing * larger(w.x_residual_norm, w.knob[4] * mu / larger(w.tau, w.x_norm))
    z_goal = w.forcing * larger(w.z_residual_norm, w.knob[4] * mu / larger(w.tau, w.z_norm))
    x_weight, z_weight = 1.0 / (x_goal * x_goal), 1.0 / (z_goal * z_goal)
    _multiply_bordered(w, w.step, theta, defect)
    for j in range(n):
        defect[j] = -share * w.residual[j] - defect[j]
    for i in range(w.m):
        defect[n + i] = w.weight[i] * w.centring[i] - share * w.residual[n + i] - defect[n + i]
    size = _weighted_dot(w, defect, defect, x_weight, z_weight)
    wanted = (w.status >= RUNNING) & (size > 1.0)
    for k in range(w.refinements):
        if not some(wanted):
            break
        correction, image = w.corrections + k * (w.size + 1), w.images + k * rows
        _new_direction(w, k, x_weight, z_weight)
        overlap = _weighted_dot(w, defect, image, x_weight, z_weight)
        amount = overlap / w.image_norms[k]
        wanted = wanted & (abs(amount) < 1e100)
        for i in range(rows):
            w.step[i] = select(wanted, w.step[i] + amount * correction[i], w.step[i])
            defect[i] -= amount * image[i]
        theta = select(wanted, theta + amount * correction[w.size], theta)
        before = size
        size = _weighted_dot(w, defect, defect, x_weight, z_weight)
        wanted = wanted & (size > 1.0) & (size < w.knob[5] * before)
    return theta


@routine
def _new_direction(w: Workspace, k: int, x_weight: Lanes, z_weight: Lanes) -> None:
    """Correction k, with its θ in last place, and its image, orthogonal to the earlier ones."""
    rows, stride = w.n + w.m, w.size + 1
    correction, image = w.corrections + k * stride, w.images + k * rows
    for i in range(rows):
        correction[i] = w.defect[i]
    kkt.solve(w, correction)
    theta = correction[w.size] = dot(w.border, correction, rows) / w.border_pivot
    for i in range(rows):
        correction[i] += theta * w.lift[i]
    _multiply_bordered(w, correction, theta, image)
    for earlier in range(k):
        old_correction, old_image = w.corrections + earlier * stride, w.images + earlier * rows
        amount = _weighted_dot(w, image, old_image, x_weight, z_weight) / w.image_norms[earlier]
        for i in range(rows):
            image[i] -= amount * old_image[i]
            correction[i] -= amount * old_correction[i]
        correction[w.size] -= amount * old_correction[w.size]
    w.image_norms[k] = _weighted_dot(w, image, image, x_weight, z_weight)


@routine
def _scale_dz(w: Workspace, theta: Lanes) -> None:
    along = w.shift * theta
    for i in range(w.equalities, w.m):
        w.scaled_dz[i] = w.weight[i] * w.step[w.n + i] + along * w.point[i]


@routine
def _move(w: Workspace, length: Lanes, theta: Lanes) -> None:
    """Move x, z and s. Only the part of the step that is not along the iterate gets turned."""
    dz, ds = w.step + w.n, w.scratch
    along = w.shift * theta
    for i in range(w.m):
        ds[i] = -w.weight[i] * (w.centring[i] + w.scaled_dz[i] + along * w.point[i])
    turn_cones_back(w, w.cones, dz)
    turn_cones_back(w, w.cones, ds)
    growth = 1.0 + length * along
    for j in range(w.n):
        w.x[j] = growth * w.x[j] + length * w.step[j]
    for i in range(w.m):
        w.z[i] = growth * w.z[i] + length * dz[i]
        w.s[i] = growth * w.s[i] + length * ds[i]
