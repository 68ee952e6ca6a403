\name{tidy.fedglm}
\alias{tidy.fedglm}
\alias{glance.fedglm}
\alias{tidy}
\alias{glance}
\title{A Fit as a Tidy Table}
\description{
Methods for broom's \code{tidy} and \code{glance}. The package exports those two generics, so broom is not needed.
}
\usage{
\method{tidy}{fedglm}(x, conf.int = FALSE, conf.level = x$confidence,
     exponentiate = FALSE, effects = "fixed", ...)
\method{glance}{fedglm}(x, ...)
}
\arguments{
\item{x}{A fit from \code{\link{fedglm}}.}
\item{conf.int, conf.level}{Whether to add the intervals of \code{\link{confint.fedglm}}, and their level. They are
  Wald's, unless the fit has \code{intervals = "profile"}.}
\item{exponentiate}{Whether to give the estimates and the intervals as ratios.}
\item{effects}{Only \code{"fixed"}. A mixed model's standard deviations are in its \code{random_effects}.}
\item{\dots}{Not used.}
}
\value{
A tibble, or a data frame if tibble is not installed. \code{tidy} has a row for each coefficient, with \code{term},
\code{estimate}, \code{std.error}, \code{statistic} and \code{p.value}. A multinomial model's also has \code{y.level},
and a cumulative model's \code{coef.type}.

\code{glance} has one row: \code{null.deviance}, \code{df.null}, \code{logLik}, \code{AIC}, \code{BIC},
\code{deviance}, \code{df.residual}, \code{nobs} for the rows, \code{nevent}, \code{nsites}, \code{method} and
\code{converged}.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  fit <- fedglm(breaks ~ tension, poisson, split(warpbreaks, ~ wool))
  tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  glance(fit)
})
}
