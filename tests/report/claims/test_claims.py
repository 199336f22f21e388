import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qrbench import InputError
from qrbench.experiment.config.plan import load_plan
from qrbench.report.claims.evidence import TIMINGS, counts, evidence
from qrbench.report.claims.judging import judge_claims, surprises
from tests.report.runs import made_up

DRAWS = np.random.default_rng(0).uniform(1, 3, 20)
NOISE = np.resize([0.01, -0.01, 0.02, -0.02], 20)


def judged(ours, **keys):
    claim = {"claim": "A beats B.", "metric": "mad", "methods": "A", "than": "B"} | keys
    run = made_up({"A": ours, "B": DRAWS, "C": 2 * DRAWS}, claims=[claim])
    return judge_claims([run])[0]


@pytest.mark.parametrize(
    ("ours", "keys", "verdict"),
    [
        (DRAWS - 0.05 + NOISE, {}, "holds"),
        (DRAWS + 0.05 + NOISE, {}, "fails"),
        (DRAWS + NOISE, {}, "unclear"),
        (DRAWS, {}, "fails"),
        (DRAWS + 0.05 + NOISE, {"test": "higher"}, "holds"),
        (DRAWS + 0.05 + NOISE, {"test": "similar"}, "holds"),
        (DRAWS + 0.05 + NOISE, {"test": "no higher", "margin": 0.01}, "fails"),
        (DRAWS - 0.5 + NOISE, {"test": "no lower"}, "fails"),
        (1.5 * DRAWS, {"than": "C"}, "holds"),
        (1.5 * DRAWS, {"than": ["C", "B"]}, "fails"),
        (DRAWS, {"than": 3}, "holds"),
        ([0.1, 0.1], {}, "unclear"),
        ([None] * 20, {}, "unclear"),
    ],
)
def test_the_verdict_follows_the_records(ours, keys, verdict):
    assert judged(ours, **keys).verdict == verdict


def test_the_effect_is_the_paired_t_interval_as_a_share():
    ours = DRAWS - 0.05 + NOISE
    interval = stats.ttest_rel(ours, DRAWS).confidence_interval()
    assert judged(ours).effect == pytest.approx(np.array([-0.05, *interval]) / DRAWS.mean())


def test_a_verdict_that_differs_by_tau_is_mixed_and_says_where():
    run = judged(DRAWS - 0.05 + NOISE).run
    turned = run.records.assign(tau=0.9, method=run.records["method"].replace({"A": "B", "B": "A"}))
    both = replace(
        run,
        config=run.config.model_copy(update={"taus": [0.5, 0.9]}),
        records=pd.concat([run.records, turned]),
    )
    (found,) = judge_claims([both])
    assert found.verdict == "mixed" and "holds at τ = 0.5; fails at τ = 0.9" in evidence(found)


def test_a_short_run_is_failed_only_for_the_opposite_verdict():
    def short(ours):
        run = judged(ours, expected="holds").run
        return list(surprises(replace(run, manifest=run.manifest | {"abridged": True})))

    assert list(surprises(judged(DRAWS + NOISE, expected="holds").run))
    assert not short(DRAWS + NOISE) and short(DRAWS + 1 + NOISE)


CLAIMS = """\
claims:
  - {claim: =IP is faster than a second., section: 2.1, metric: seconds, methods: IP, than: 1}
  - {claim: Boosting trims more., metric: trimmed, methods: BS, test: no lower, than: IP, expected: holds}
"""


def test_a_users_claims_are_judged_and_check_fails_when_one_turns(config, cli):
    assert cli("run", config({"reps: 4": "reps: 20"}, CLAIMS), "--jobs", 1).exit_code == 0
    rows = pd.read_csv(io.StringIO(cli("claims", "results", "--format", "csv").stdout))
    assert list(rows)[:4] == ["paper", "section", "claim", "verdict"] and set(rows.verdict) == {"holds"}
    assert rows.claim[0].startswith("'=") and "our implementations" in rows.evidence[0]
    assert all(
        cli("claims", "results", "--format", form).exit_code == 0
        for form in ("text", "markdown", "latex", "json")
    )
    assert cli("check", "results").exit_code == 0
    records = pd.read_csv("results/small/records.csv", keep_default_na=False)
    records.loc[records.method == "IP", "trimmed"] += 3
    records.to_csv("results/small/records.csv", index=False)
    assert "FAILS: Boosting trims more." in cli("claims", "results").stdout
    checked = cli("check", "results")
    assert checked.exit_code == 1 and "is fails, but holds is expected" in checked.stdout


def test_a_wrong_name_in_a_claim_is_refused_with_its_line(config, cli):
    result = cli("run", config(extra=CLAIMS.replace("than: IP", "than: IQ")))
    assert result.exit_code == 2 and 'line 17: claims[1].than[0] "IQ" is not a method' in result.stderr


@pytest.mark.parametrize(("reps", "verdict"), [(3, "unclear"), (5, "fails")])
def test_a_few_equal_counts_settle_nothing(reps, verdict):
    claim = {"claim": "A beats B.", "metric": "mad", "methods": "A", "than": "B"}
    run = made_up({"A": [78.0] * reps, "B": [78.0] * reps}, claims=[claim])
    assert judge_claims([run])[0].verdict == verdict


def test_a_papers_claims_on_time_are_counted_apart():
    claim = {"claim": "A is faster.", "metric": "seconds", "methods": "A", "than": "B", "paper": "zheng2011"}
    run = made_up({"A": [2, 2.1, 1.9], "B": [1, 1.1, 0.8]}, metric="seconds", claims=[claim])
    assert [[entry.text for entry in row] for row in counts(judge_claims([run])).rows] == [
        [TIMINGS, "0", "1", "0", "0"]
    ]


def test_set_drops_a_claim_with_its_method_but_refuses_a_misspelt_one(config):
    claim = "claims: [{claim: IP wins., metric: mad, methods: IP, than: %s}]"
    assert load_plan(config(extra=claim % "BS"), overrides=["methods={IP: auto}"]).config.claims == []
    with pytest.raises(InputError, match='"BZ"'):
        load_plan(config(extra=claim % "BZ"), overrides=["methods.BS.step=0.2"])
