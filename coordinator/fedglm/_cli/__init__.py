"""The `fedglm` command. Heavy modules load inside each subcommand, so that help is quick."""

from fedglm._cli import call, fit, hub, jobs, membership, operator, results, sandbox, study
from fedglm_common.process.command import new_app, run

app = new_app("Fit generalized linear models across sites, with no row leaving a site.")
for command in (
    fit.fit,
    fit.path,
    fit.step,
    fit.anova,
    fit.drop1,
    fit.add1,
    fit.summarise,
    fit.survival,
    fit.validate,
    fit.describe,
    results.table,
    results.wald,
    results.predict,
    results.report,
    call.call,
    sandbox.sandbox,
    sandbox.demo,
    membership.join,
    membership.doctor,
    membership.request,
    membership.federation,
    membership.sites,
    membership.renew,
    operator.relay,
):
    app.command()(command)
app.add_typer(study.study, name="study")
app.add_typer(jobs.jobs, name="jobs")
app.add_typer(hub.hub, name="hub")
app.add_typer(operator.authority, name="ca")


def main() -> None:
    run(app, "fedglm")
