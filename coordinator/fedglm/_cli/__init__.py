"""The `fedglm` command. Heavy modules load inside each subcommand, so that help is quick."""

from fedglm._cli import fitting, membership, operating, trying, using
from fedglm_common.command import new_app, run

app = new_app("Fit generalized linear models across sites, with no row leaving a site.")
for command in (
    fitting.fit,
    fitting.path,
    fitting.step,
    fitting.anova,
    fitting.drop1,
    fitting.add1,
    fitting.describe,
    using.table,
    using.wald,
    using.predict,
    using.report,
    trying.sandbox,
    trying.demo,
    membership.doctor,
    membership.request,
    membership.federation,
    membership.renew,
    operating.relay,
):
    app.command()(command)
app.add_typer(operating.authority, name="ca")


def main() -> None:
    run(app, "fedglm")
