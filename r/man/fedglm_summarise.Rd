\name{fedglm_summarise}
\alias{fedglm_summarise}
\title{Table 1, Across Sites}
\description{
Describes some variables, in all rows and by group. Each is described on the rows that have it.
}
\usage{
fedglm_summarise(variables, data = NULL, ...,
                 federation = NULL, by = NULL, subset = NULL)
}
\arguments{
\item{variables}{A one-sided formula, such as \code{~ age + factor(stage)}; or the same as a vector of texts.}
\item{data, federation, subset}{As for \code{\link{fedglm}}.}
\item{\dots}{Any other flag of \code{fedglm summarise}, such as \code{tests = TRUE}.}
\item{by}{The groups: a column or an expression, unquoted.}
}
\value{
A list of class \code{"fedglm_table"}, which prints as a journal's Table 1.

Its \code{rows}, which \code{as.data.frame} and \code{tidy} give, are long: one for each \code{variable}, \code{level}
and \code{group}. The group is \code{NA} for all rows together, and so is any figure that a site withholds. It also has
the \code{flow} of its rows, and \code{warnings}.
}
\examples{
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  hospitals <- split(infert, rep(c("north", "south"), 124))
  fedglm_summarise(~ age + education, hospitals, by = case)
})
}
