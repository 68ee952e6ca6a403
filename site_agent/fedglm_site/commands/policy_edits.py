"""Putting a person's name to a change of the policy's file."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from fedglm_common.settings.policy import load_policy
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.custody.policy_changes import note_changes
from fedglm_site.service.config import SiteConfig


@contextmanager
def recorded(config: SiteConfig, act: Act) -> Iterator[None]:
    """The file is changed within the block, which must not use the ledger.

    The ledger is locked meanwhile. So the agent cannot log the change first, without a name, and two people's changes
    cannot cross.
    """
    if not os.path.exists(config.state / LEDGER):  # noqa: PTH110  (no agent has started, so there is no log)
        yield
        return
    with closing(Ledger(config.state)) as ledger, ledger.transaction() as db:
        note_changes(db, load_policy(config.policy))  # what was changed before is not this person's doing
        yield
        note_changes(db, load_policy(config.policy), act)
