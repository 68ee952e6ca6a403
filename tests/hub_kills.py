"""Kill the hub at seeded moments of its jobs. None may be lost, and each must give the pooled answer.

Usage: python -m tests.hub_kills [KILLS]
"""

import os
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np

import fedglm
from tests.hubs import ROWS, HubFederation
from tests.support import column, fit, step, study, wait_until

PLAN = 'title = "Two"\n' + "".join(
    f'[[analysis]]\nname = "{term}"\nformula = "cd4 ~ {term}"\nfamily = "gaussian"\n' for term in ("age", "height")
)


def least_squares(*columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(ROWS)), *(ROWS[each] for each in columns)]), ROWS.cd4)[0]


def kinds(plan):
    """Each gives its estimates, and has its expected ones."""
    return {
        "fit": (lambda **where: fit("hiv ~ age + sex", margins=True, **where), column(fit("hiv ~ age + sex", ROWS))),
        "step": (
            lambda **where: step("cd4 ~ age + height", family="gaussian", keep="age", criterion="bic", **where),
            least_squares("age"),
        ),
        "study": (lambda **where: study(plan, **where), least_squares("height")),
    }


def run_kills(folder, seeds):
    """Returns how often the kill fell before, during and after a job's run."""
    (plan := folder / "plan.toml").write_text(PLAN)
    asked = kinds(plan)
    moments = Counter()
    with HubFederation(folder) as hub:
        hub.start(budgets={"jobs_per_analyst": 10**6})
        seconds = {}
        for name, (ask, _) in asked.items():
            began = time.monotonic()
            ask(federation=hub.file())
            seconds[name] = time.monotonic() - began

        def kill_and_restart(delay, logged):
            time.sleep(delay)
            hub.process.kill(), hub.process.wait()
            log = hub.log[logged:]
            moments["after" if "job done" in log else "during" if "job begun" in log else "before"] += 1
            hub.start_hub()

        for number, seed in enumerate(seeds, len(asked) + 1):
            name = list(asked)[seed % len(asked)]
            ask, expected = asked[name]
            killer = threading.Thread(
                target=kill_and_restart, args=(random.Random(seed).uniform(0, 1.1) * seconds[name], len(hub.log))
            )
            killer.start()
            result = ask(federation=hub.file(), patience=60)
            killer.join()
            np.testing.assert_allclose(column(result["height"] if name == "study" else result), expected, rtol=1e-7)
            assert [each.state for each in fedglm.jobs(hub.file())] == ["done"] * number, seed
            hub.await_sites()
        assert wait_until(lambda: not any(agent.open_jobs() for agent in hub.agents.values()), 30)
        assert list((folder / "hub/work").iterdir()) == []
        assert all("The log is sound" in hub.custodian(site, "audit") for site in hub.agents)
        assert "Traceback" not in hub.log
    return moments


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ["XDG_STATE_HOME"] = name
        print(dict(run_kills(Path(name), range(int(sys.argv[1]) if sys.argv[1:] else 30))))
