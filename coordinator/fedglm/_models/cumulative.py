"""The cumulative link model for ordered classes. Under the logit link it is the proportional odds model."""

from fedglm._models.categorical import Categorical
from fedglm._options.declared import Options
from fedglm._solver.columns import Columns
from fedglm._solver.problem import Ask
from fedglm_common.errors import DataError, listed
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary


class Cumulative(Categorical):
    def columns(self, ask: Ask, design: Design, survey: Summary) -> Columns:
        sizes = survey.sums["response"]
        if empty := [name for name, size in zip(design.classes, sizes, strict=True) if not size]:
            raise DataError(
                f"No usable row has the class {listed(empty)} of `{design.model.response.label}`, so its thresholds "
                "cannot be told apart. Leave it out of `levels`."
            )
        return super().columns(ask, design, survey)

    def convergence_advice(self, options: Options) -> str:
        if options.slopes == "common":
            return ""
        return " Separate slopes can make the thresholds cross. Merge rare classes, or use `multinomial`."


UNIT = Cumulative()
