\name{fedglm_study}
\alias{fedglm_study}
\title{Run a Study's Plan}
\description{
Runs the analyses of a plan on one snapshot of each site's data, under one approval. The manual's page
\sQuote{Plans and reports} says what a plan may hold.
}
\usage{
fedglm_study(plan, data = NULL, ..., federation = NULL, out = NULL)
}
\arguments{
\item{plan}{The path of the plan, a TOML file. Its formulas are the command's, and cannot use your R variables.}
\item{data, federation}{As for \code{\link{fedglm}}.}
\item{\dots}{Any other flag of \code{fedglm study run}, such as \code{timeout}.}
\item{out}{A folder for \file{report.html}, \file{tables.docx} and each result. A later run keeps the results there
  whose analysis and data have not changed.}
}
\value{
A list of class \code{"fedglm_study"}:
\item{results}{By name, each analysis's fit or table. A fit has every method that needs no site.}
\item{failures}{By name, the error of each analysis that failed. Each gives a warning, and stops no other.}
\item{flow}{A data frame with the rows that each criterion of the cohort left.}
}
\examples{
plan <- tempfile(fileext = ".toml")
writeLines(con = plan, '
format = 1
title = "Abortions and infertility"
purpose = "An example."

[[analysis]]
name = "main"
formula = "case ~ spontaneous + induced"
family = "binomial"
')
if (nzchar(Sys.which("fedglm"))) withAutoprint({
  study <- fedglm_study(plan, split(infert, rep(c("north", "south"), 124)))
  coef(study$results$main)
})
}
