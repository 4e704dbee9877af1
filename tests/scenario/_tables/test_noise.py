import pytest

import jaxod as jx
from jaxod import measurements as m
from jaxod.scenario._build.scenario import open_scenario
from tests.scenario import circle

EVERY_FORM = """
[simulate]
kinds = { range = 1.0 }
noise_step = "2min"
process_noise = [
    { spectral_density = 1e-12, frame = "rtn" },
    { parameter = "state.v", type = "white", spectral_density = [1, 2, 3] },
    { parameter = "a", type = "random_constant", sigma = 1 },
    { parameter = "a", type = "random_ramp", rate_sigma = 1, sigma = 2 },
    { parameter = "a", type = "random_walk", spectral_density = 1, initial_sigma = 2 },
    { parameter = "a", type = "random_run", spectral_density = 1, initial_sigma = [2, 3] },
    { parameter = "a", type = "clock", spectral_density = [1, 2, 3] },
    { parameter = "a", type = "gauss_markov", sigma = 1, tau = "1h" },
    { parameter = "a", type = "integrated_gauss_markov", rate_sigma = 1, tau = 2 },
    { parameter = "a", type = "second_order_gauss_markov", sigma = 1, angular_frequency = 2, damping = 3 },
    { parameter = "a", type = "coupled_gauss_markov", spectral_density = [1, 2], tau = 3, angular_frequency = 4, damping = 5 },
]
"""  # noqa: E501


def read(folder, text):
    return open_scenario(circle.write(folder, append=text))[1].simulate


def test_every_form_builds_its_process(tmp_path):
    section = read(tmp_path, EVERY_FORM)
    state, white, *stochastic = section.process_noise.build()
    assert (section.noise_step, state.frame, white) == (120, "RTN", {"state.v": [1, 2, 3]})
    expected = [
        m.RandomConstant(1),
        m.RandomRamp(1, sigma=2),
        m.RandomWalk(1, initial_sigma=[2]),
        m.RandomRun(1, initial_sigma=[2, 3]),
        m.Clock([1, 2, 3]),
        m.GaussMarkov(1, 3600),
        m.IntegratedGaussMarkov(1, 2),
        m.SecondOrderGaussMarkov(1, 2, 3),
        m.CoupledGaussMarkov([1, 2], 3, 4, 5),
    ]
    assert stochastic == [{"a": process} for process in expected]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"clock"', '"clok"', r"process_noise.*type.*clock"),
        ('tau = "1h"', 'tua = "1h"', r"process_noise.*tua.*tau"),
        ("[2, 3] }", "2 }", r"process_noise.*initial_sigma needs one number for each state"),
        ('type = "white", ', "", r"process_noise.*type.*missing"),
        ("noise_step", "noise = false\nnoise_step", r"process_noise.*no effect"),
    ],
)
def test_mistakes_name_the_key(tmp_path, old, new, message):
    with pytest.raises(jx.InputError, match=message):
        read(tmp_path, EVERY_FORM.replace(old, new))
