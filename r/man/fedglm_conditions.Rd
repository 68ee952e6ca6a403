\name{fedglm_conditions}
\alias{fedglm_conditions}
\title{Errors, Warnings, Progress and Interrupts}
\description{
All that the package signals has a class, for \code{\link{tryCatch}} and \code{\link{withCallingHandlers}}.
}
\section{Errors}{
Each has the class \code{fedglm_error}, and as its \code{status} the exit status of the command. It also has one of:
\tabular{ll}{
\code{fedglm_formula_error} \tab a fault in a formula or a condition \cr
\code{fedglm_option_error} \tab a wrong argument \cr
\code{fedglm_data_error} \tab the data cannot be read, or does not suit the model \cr
\code{fedglm_refused_error} \tab a site's policy said no, or approval did not come in time \cr
\code{fedglm_unreachable_error} \tab a site or the hub is away, or cannot carry on \cr
\code{fedglm_message_error} \tab a site or the hub sent something malformed \cr
\code{fedglm_command_error} \tab the command is missing, too old, or ended without an answer
}
}
\section{Warnings}{
Each has the class \code{fedglm_warning}. A fit that does not converge gives a warning and no error, and its
\code{converged} is \code{FALSE}.
}
\section{Messages}{
A message of class \code{fedglm_waiting} says what a job waits for, such as a custodian's approval. It is always given.

One of class \code{fedglm_progress} tells of each round. At the console they make one live line. In a script they begin
after three seconds. The argument \code{progress}, or else the option \code{fedglm.progress}, may be \code{TRUE} for
all of them or \code{FALSE} for none.
}
\section{Interrupts}{
Ctrl-C or Esc ends the job at the hub and the sites too. So does any handler that leaves the call.
}
\examples{
tryCatch(fedglm(case ~ age, binomial, data = 1:3),
         fedglm_option_error = conditionMessage)
}
