\name{fedglm-package}
\alias{fedglm-package}
\docType{package}
\title{Regression Across Hospitals, with No Row Leaving a Site}
\description{
This package is a client of the \code{fedglm} command. Start with \code{\link{fedglm}}, or
\code{vignette("fedglm")}.
}
\section{Installing the command}{
It needs Python 3.11 or later. In fedglm's checkout, run \code{pip install .}

The package uses the first of these that is set or exists:
\enumerate{
\item The option \code{fedglm.command}, which is the command's path.
\item The environment variable \env{FEDGLM_COMMAND}, likewise.
\item \code{fedglm} on the \env{PATH}.
\item \file{~/.local/bin/fedglm}.
}
}
\section{Your rows}{
Data frames reach the command through a pipe, with every digit of their numbers. The package writes them to no file,
and passes nothing through a shell.
}
\keyword{package}
