\name{fedglm}
\alias{fedglm}
\title{Fit a Model to the Rows of Several Sites}
\description{
Fits a generalized linear, Cox, mixed, multinomial or ordinal model across sites, and gives what the pooled rows would.
The sites exchange only sums. Every figure is computed by the \code{fedglm} command, which must be
\link[=fedglm-package]{installed}.

\strong{The default method is not maximum likelihood.} For the answer of \code{\link{glm}}, give \code{method = "ml"}.
}
\usage{
fedglm(formula, family, data = NULL, ...,
       federation = NULL, subset = NULL, weights = NULL, offset = NULL,
       cluster = NULL)
}
\arguments{
\item{formula}{As for \code{glm}. It may also have \code{Surv()}, \code{strata()}, \code{(1 | g)} and \code{site()}.
  See \sQuote{Formulas}.}
\item{family}{As for \code{glm}: a family, its function or its name. The other families go by name:
  \code{"negative_binomial"}, \code{"multinomial"}, \code{"cumulative"}, \code{"adjacent_category"}, \code{"cox"} and
  \code{"conditional_logistic"}. \code{Surv()} implies \code{"cox"}, and \code{strata()} without it
  \code{"conditional_logistic"}. Otherwise the default is \code{gaussian}.}
\item{data}{Rows of your own: a list with a data frame or a file's path for each site. Its names are those of the
  sites. A single data frame is one site.}
\item{\dots}{Any other flag of \code{fedglm fit}, by name. See \sQuote{Options}.}
\item{federation}{In place of \code{data}, the path of the file that lists running site agents. After
  \code{fedglm join}, neither is needed.}
\item{subset}{A condition on the columns, unquoted or as text. Several in \code{list()} are applied in order, and the
  summary counts the rows that each leaves out.}
\item{weights, offset}{A column or an expression of columns, unquoted, as for \code{glm}.}
\item{cluster}{For robust errors, the column that says which rows of a site belong together.}
}
\section{Formulas}{
The sites never run R code. They know arithmetic, comparisons, \code{\%in\%}, \code{is.na}, \code{ifelse},
\code{I}, \code{log} and the like, \code{factor}, \code{relevel}, \code{cut}, \code{interaction}, \code{scale},
\code{poly}, \code{ns}, \code{bs}, and statistics such as \code{median}. The manual's page \sQuote{Formulas} lists
them all.

As in \code{glm}, a name is a column if the sites have one, and otherwise a variable of yours. So
\code{subset = age > cutoff} works. The value of such a variable is sent to the sites, as part of the job. A value for
each row, such as a weight, must be a column.
}
\section{Options}{
A flag's dashes become underscores, and a flag that is repeated is a vector. \code{fedglm fit --help} lists them all.
\tabular{ll}{
\code{method = "ml"} \tab or \code{"mean"}, \code{"median"}, \code{"firth"}, \code{"reml"} \cr
\code{intervals = "profile"} \tab profile-likelihood intervals and tests \cr
\code{covariance = "hc3"} \tab robust errors \cr
\code{levels = list(arm = c("b", "a"))} \tab the order of a column's levels \cr
\code{define = list(bmi = ~ kg / m^2)} \tab a name for an expression \cr
\code{ratios = TRUE} \tab also print odds, risk or rate ratios \cr
\code{margins = TRUE} \tab a further table, as are \code{checks} and \code{crude} \cr
\code{report = "fit.html"} \tab write a report \cr
\code{purpose = "..."} \tab why you ask, for the custodians \cr
\code{timeout = 3600} \tab the longest wait for their approval, in seconds \cr
\code{detach = TRUE} \tab leave the job with a hub; later, \code{resume = TRUE} \cr
\code{progress = FALSE} \tab see \link{fedglm_conditions}
}
}
\section{Differences from R}{
\itemize{
\item The default method reduces the bias of the estimates, and keeps them finite. For a logistic or a Cox model it
  is Firth's. A mixed model has a soft penalty and adaptive quadrature, so \code{glmer}'s answer needs
  \code{method = "ml", quadrature = 1}.
\item A Cox model has a baseline hazard for each site, as with \code{+ strata(site)}.
\item Clusters and the groups of a random effect lie within sites. The same name at two sites is two groups.
\item Intervals are Wald's, unless you give \code{intervals = "profile"}.
\item Every factor has treatment contrasts, an ordered one too.
\item Under maximum likelihood, separation gives \code{Inf} or \code{-Inf}, with a warning.
\item A \code{.} leaves out the columns of the weights and the clusters. \code{. - x} keeps the rows that lack \code{x}.
\item \code{scale(x)} takes its constants from the rows that are fitted, and a spline from those of the subset.
\item Without an intercept, a factor has a column for each level even if a logical comes before it.
\item Two levels that differ only in case or spacing are an error, until you list them in \code{levels}.
\item A date with a time is counted in days, and not in seconds.
\item There are no fitted values or residuals, since those are of single rows.
}
The manual's page \sQuote{Differences from R} has the rest.
}
\value{
An object of class \code{"fedglm"}, which has the \link[=fedglm_methods]{usual methods}. Among its components are:
\item{converged, warnings}{Whether the estimate is a finite solution, and the warnings that were given.}
\item{sites, n, rows_dropped}{The sites, the rows used, and those left out for a missing value.}
\item{method, dispersion}{How it was fitted. A negative binomial's dispersion is \eqn{1/\theta}.}
\item{random_effects}{A data frame with the standard deviation of each random effect.}
\item{flow, margins, checks, \dots}{Each table of the result, as a data frame.}
\item{stored}{The whole result, as the text that \code{--json} writes.}
\item{job}{The sites and the options, for \code{anova}, \code{drop1} and profiles.}

A fit can be kept with \code{\link{saveRDS}}. As with \code{glm}, it holds any data frames that you gave, and the
formula's environment. To share a model without those, use the option \code{json}.

With \code{detach = TRUE}, the value is a list with the job's \code{id}.
}
\seealso{
\code{\link{predict.fedglm}}, \code{\link{anova.fedglm}}, \code{\link{tidy.fedglm}}, \code{\link{fedglm_summarise}},
\code{\link{fedglm_survival}}, \code{\link{fedglm_study}}, and \code{vignette("fedglm")}.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  hospitals <- split(infert, rep(c("north", "south"), 124))
  fit <- fedglm(case ~ spontaneous + education, binomial, hospitals,
                subset = age < 40)
  summary(fit)
})

\dontrun{
fedglm(Surv(days, died) ~ arm + age, federation = "federation.toml")
}
}
