"""Models that can be made and simulated from, but that a method cannot fit to their data."""

from tagbayes.errors import InputError
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.review.mixing import require_mixed_returns


def refuse_unfittable(plan: Plan, flat: bool) -> None:
    """Raise an `InputError` that says why, if this is one. `flat` is for maximum likelihood."""
    tags, recovery, classes = plan.tags, plan.layout.recovery, plan.formulas.classes
    if plan.formulas.refusal:
        raise InputError(plan.formulas.refusal)
    if len(recovery.fates) > 1 and "fate" not in tags.returns and tags.n_returned:
        raise InputError(
            f"{recovery.rates[1]} has a formula, but no return in {tags.source} was let go. Name "
            'the column with columns = { fate = "..." }, or remove the formula.'
        )
    if plan.settings.likelihood == "multinomial" and not recovery.final.all():
        raise InputError(
            "Fish that are let go with their tags on can come back more than once, which the "
            'multinomial does not allow. Use likelihood = "event" or "negative-binomial".'
        )
    for rate, design in plan.rates.items():
        if flat and design.formula.pooled:
            unpooled = f"{classes.dimension} * programme" if classes else "programme"
            raise InputError(
                f"{rate} = {design.formula.text!r} has pooled terms (|, walk or smooth), which "
                f'maximum likelihood cannot fit. Use unpooled ones, as in "{unpooled}", or '
                'method = "nuts".'
            )
    require_mixed_returns(plan)
