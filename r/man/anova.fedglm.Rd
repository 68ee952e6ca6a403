\name{anova.fedglm}
\alias{anova.fedglm}
\alias{drop1.fedglm}
\title{Likelihood-Ratio Tests of Terms}
\description{
\code{anova} tests one fit's terms in order, or several nested fits from the smallest up. \code{drop1} tests a fit
without each of its terms. Each is a new job: the sites fit the models again, with the fit's options and on one set of
rows.
}
\usage{
\method{anova}{fedglm}(object, ..., test = NULL)
\method{drop1}{fedglm}(object, scope, test = NULL, ...)
}
\arguments{
\item{object}{A fit from \code{\link{fedglm}}, without a \code{penalty} or robust errors.}
\item{\dots}{For \code{anova}, further fits. For both, options of the job by name, such as \code{timeout}.}
\item{test}{The test is F if the dispersion is estimated, and otherwise chi-squared. You may name it, as \code{"F"},
  \code{"Chisq"} or \code{"LRT"}, and get a warning if it is the other.}
\item{scope}{The terms to show, as a formula or as names. The default is all that can be dropped.}
}
\details{
With \code{method = "ml"} the tests are R's. Under the default method they keep the larger model's penalty, so the
statistic is not quite the change in deviance. A REML fit's terms are tested by maximum likelihood.

The F of \code{drop1} is computed from the fit's dispersion, as that of \code{anova} is. R takes it from the deviance.
}
\value{
A table of class \code{"anova"}, whose heading says how the tests were made.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  hospitals <- split(infert, rep(c("north", "south"), 124))
  drop1(fedglm(case ~ induced + education, binomial, hospitals))
})
}
