\name{predict.fedglm}
\alias{predict.fedglm}
\title{Predict for Rows of Your Own}
\description{
Predicts from a fit. No site is asked, so a saved fit predicts anywhere that the command is installed.
}
\usage{
\method{predict}{fedglm}(object, newdata, type = NULL, se.fit = FALSE,
        interval = "none", level = object$confidence, times = NULL,
        site = NULL, re.form = NA, ...)
}
\arguments{
\item{object}{A fit from \code{\link{fedglm}}.}
\item{newdata}{A data frame. It must be given, since the rows that were fitted stay at their sites.}
\item{type}{\code{"link"}, the default, or \code{"response"}. For a Cox model or matched sets: \code{"lp"}, the
  default, \code{"risk"} or \code{"survival"}. For a model of classes: \code{"class"}, the default, \code{"probs"} or
  \code{"link"}.}
\item{se.fit}{Whether to give standard errors too.}
\item{interval}{\code{"confidence"} for Wald intervals of the mean. They are made on the scale of the link.}
\item{level}{The level of those intervals.}
\item{times}{The times up to which to predict survival. That needs a fit with \code{baseline = "common"}.}
\item{site}{For a model with \code{site()}, the name of the site.}
\item{re.form}{Only \code{NA} or \code{~0}, as in lme4.}
\item{\dots}{Not used.}
}
\details{
A mixed model predicts with its random effects at zero, as with \code{re.form = NA} in lme4.

A Cox model's predictions are relative to a row that has each number at its pooled mean, and each factor at its
first level. \code{coxph} centres otherwise, so its linear predictors differ by a constant in each stratum.
}
\value{
A value for each row, which is \code{NA} where the row lacks a variable. It is a matrix if there is one for each class
or time, or with the columns \code{fit}, \code{lwr} and \code{upr} for an interval. With \code{se.fit}, it is a list of
\code{fit} and \code{se.fit}, and for a GLM also \code{residual.scale}.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  fit <- fedglm(breaks ~ tension, poisson, split(warpbreaks, ~ wool))
  predict(fit, data.frame(tension = c("L", "H")), "response",
          interval = "confidence")
})
}
