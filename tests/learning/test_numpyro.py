"""NumPyro's own inference on models whose posterior is known."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import Normal, biject_to
from numpyro.infer import MCMC, NUTS
from scipy import integrate
from scipy.spatial.transform import Rotation

import gimbax as gx
from gimbax.distributions import IsotropicGaussian, Uniform

pytestmark = pytest.mark.x32

RNG = np.random.default_rng(0)
BODY = RNG.normal(size=(3, 3))
NOISE = np.array([3.0, 0.7, 0.03])[:, None, None]  # three problems, from nearly uniform to a degree wide
HALF_TURN = Rotation.from_rotvec([0, np.pi, 0])
WORLD = HALF_TURN.apply(BODY) + NOISE * RNG.normal(size=(3, 3, 3))


def test_nuts_finds_the_matrix_fisher_posterior_of_wahbas_problem():
    def model():
        with numpyro.plate("problems", 3):
            attitude = gx.numpyro.sample("attitude", Uniform())
            numpyro.sample("seen", Normal(attitude[:, None].apply(BODY), NOISE).to_event(2), obs=WORLD)

    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=["z.attitude"])
    quats = np.array(mcmc.get_samples()["attitude"])
    assert_allclose(np.linalg.norm(quats, axis=-1), 1, atol=1e-6)
    assert not np.any(mcmc.get_extra_fields()["diverging"])
    assert abs(np.log(np.linalg.norm(mcmc.get_extra_fields()["z.attitude"], axis=-1))).max() < 0.5

    drawn = Rotation.from_quat(quats, scalar_first=True).as_matrix()
    expected = gx.distributions.MatrixFisher(WORLD.mT @ BODY / NOISE**2).expected_matrix()
    errors = drawn.std(0) / np.sqrt(effective_sample_size(drawn[None]))
    assert (abs(drawn.mean(0) - expected) < 4 * errors).all()
    assert (errors < 0.1 * drawn.std(0)).all()


def test_the_length_has_a_normalised_density():
    transform = biject_to(gx.numpyro.QuaternionDistribution(Uniform()).support)
    lengths = np.linspace(0.3, 3, 500)
    density = np.exp(transform.log_abs_det_jacobian(np.outer(lengths, [0.5, -0.5, 0.5, 0.5]), None))
    assert_allclose(integrate.trapezoid(2 * np.pi**2 * lengths**3 * density, lengths), 1, rtol=1e-5)


def test_an_observed_site_has_the_density_and_checks_labels():
    mean = gx.Rotation([1.0, 0, 0, 0], source="body", target="world")
    seen = gx.Rotation(RNG.normal(size=(5, 4)))
    noise = IsotropicGaussian(mean, 0.5)

    def model(seen):
        with numpyro.plate("readings", 5):
            return gx.numpyro.sample("seen", noise, obs=seen)

    site = handlers.trace(model).get_trace(seen)["seen"]
    assert site["is_observed"]
    assert_allclose(jax.jit(type(site["fn"]).log_prob)(site["fn"], site["value"]), noise.log_prob(seen), 1e-5)
    drawn = jax.eval_shape(handlers.seed(model, 0), None)
    assert (drawn.shape, drawn.source, drawn.target) == ((5,), "body", "world")
    with pytest.raises(gx.FrameError):
        model(seen.with_frames("world", "body"))
    with pytest.raises(ValueError, match="obs must be a gimbax Rotation"):
        model(jnp.ones((5, 4)))
    with pytest.raises(ValueError, match=r"one of gx\.distributions"):
        gx.numpyro.sample("turn", Normal())
