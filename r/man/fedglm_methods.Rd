\name{fedglm_methods}
\alias{fedglm_methods}
\alias{print.fedglm}
\alias{summary.fedglm}
\alias{coef.fedglm}
\alias{vcov.fedglm}
\alias{confint.fedglm}
\alias{nobs.fedglm}
\alias{logLik.fedglm}
\alias{sigma.fedglm}
\title{The Figures of a Fit}
\description{
These work as they do for \code{\link{glm}}, with R's names for the coefficients. So do \code{AIC}, \code{BIC},
\code{deviance}, \code{df.residual}, \code{formula}, \code{sigma}, \code{update} and lme4's \code{fixef}.
}
\usage{
\method{print}{fedglm}(x, digits = max(3, getOption("digits") - 3), ...)
\method{summary}{fedglm}(object, ...)
\method{coef}{fedglm}(object, complete = TRUE, ...)
\method{vcov}{fedglm}(object, complete = TRUE, ...)
\method{confint}{fedglm}(object, parm, level = object$confidence,
        intervals = object$intervals, ...)
\method{nobs}{fedglm}(object, ...)
\method{logLik}{fedglm}(object, ...)
}
\arguments{
\item{x, object}{A fit from \code{\link{fedglm}}.}
\item{digits}{The significant digits to print.}
\item{complete}{Whether to include aliased coefficients, which are \code{NA}.}
\item{parm}{The names or the places of some coefficients. The default is all.}
\item{level}{The level of the intervals. The default is the fit's, which is usually 0.95.}
\item{intervals}{\code{"wald"} or \code{"profile"}. The default is the fit's, and so \strong{Wald's} unless you asked
  otherwise, whereas R profiles a \code{glm}. A profile that the fit lacks is a new job at the sites.}
\item{\dots}{For a profile, options of that job, such as \code{timeout}.}
}
\value{
\code{coef} gives a named vector. A mixed model's has its fixed effects. A cumulative model's has its thresholds
first, and then slopes with the signs of \code{MASS::polr}. A multinomial model gives a matrix with a row for each
class, as \code{nnet::multinom} does.

\code{nobs} counts the rows. For a Cox model or matched sets it counts the events, as for \code{coxph}.

\code{logLik} has no penalty in it, and is \code{NA} for a quasi family.

\code{coef(summary(object))} is the table of estimates and tests. It has the four columns of \code{glm}'s, for a Cox
model too. The hazard ratios are then in \code{summary(object)$conf.int}, as for \code{coxph}.
}
\section{In place of other methods}{
\tabular{ll}{
\code{cox.zph}, \code{concordance}, \code{plot} \tab fit with \code{checks = TRUE}, and see the summary \cr
\code{survfit} of a fit \tab fit with \code{baseline = "common"}, and \code{predict} with \code{times} \cr
\code{VarCorr} \tab the fit's \code{random_effects} \cr
\code{add1} \tab \code{anova(fit, update(fit, . ~ . + x))} \cr
\code{step} \tab \code{fedglm step}, in a terminal
}
\code{fitted}, \code{residuals}, \code{weights}, \code{model.frame} and \code{model.matrix} are errors, since rows stay
at their sites. There is no \code{ranef} or \code{augment}.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  fit <- fedglm(breaks ~ tension, poisson, split(warpbreaks, ~ wool))
  exp(cbind(coef(fit), confint(fit)))
  AIC(fit)
})
}
