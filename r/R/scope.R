# What a name in a formula or a condition means. As in glm(), it is a column if there is one, and else the caller's.

# `environments` are searched in order. `defined` has the names of the option `define`.
new_scope <- function(sites, environments, options = list()) {
  scope <- new.env(parent = emptyenv())
  scope$sites <- sites
  scope$environments <- environments
  scope$defined <- c(names(options$define), unlist(options$read$rename))
  scope$reaching <- options[intersect(names(options), c("read", "timeout", "patience"))]
  # The columns that have been written so far.
  scope$used <- character()
  scope
}

# Files and agents are asked only when a name could be either, and only once.
scope_columns <- function(scope) {
  sites <- scope$sites
  if (is.null(scope$columns)) {
    scope$columns <- if (length(sites$data) && length(frames_of(sites)) == length(sites$data)) {
      frame_columns(sites)
    } else {
      unlist(ask(list(`function` = "columns", options = scope$reaching), sites)$columns)
    }
  }
  scope$columns
}

# The environment in which the name has a value that is no function, or NULL.
home_of <- function(name, scope) {
  has_value <- function(environment) {
    # An argument that cannot be evaluated is an error only if no column has its name.
    is_value <- function() tryCatch(!is.function(get(name, environment)), error = function(error) TRUE)
    exists(name, environment) && suppressWarnings(is_value())
  }
  Find(has_value, scope$environments)
}

is_callers_name <- function(name, scope) {
  home <- if (!name %in% c(".", scope$defined)) home_of(name, scope)
  if (is.null(home)) {
    return(FALSE)
  }
  is_known_to_command <- name %in% c("T", "F", "pi") && identical(get(name, home), get(name, baseenv()))
  !is_known_to_command && !as_utf8(name) %in% scope_columns(scope)
}

# As all.vars(), but `limits$age` has only `limits`.
free_names <- function(expression) {
  if (!any(c("$", "@", "::") %in% all.names(expression))) {
    all.vars(expression)
  } else if (is_call_to(expression, c("$", "@"))) {
    free_names(expression[[2]])
  } else if (!is_call_to(expression, "::")) {
    unique(unlist(lapply(as.list(expression)[-1], free_names)))
  }
}

# Whether it has variables of the caller's, and no others. It is then a constant, which R works out.
is_callers <- function(expression, scope) {
  names <- free_names(expression)
  for (name in names) {
    if (!is_callers_name(name, scope)) {
      return(FALSE)
    }
  }
  length(names) > 0
}

callers_value <- function(expression, scope) {
  names <- stats::setNames(nm = free_names(expression))
  value_of <- function(name) suppressWarnings(get(name, home_of(name, scope)))
  tryCatch(
    eval(expression, lapply(names, value_of), scope$environments[[1]]),
    error = function(error) fail("formula", "In `", deparse1(expression), "`: ", conditionMessage(error))
  )
}

fail_for_no_column <- function(expression) {
  fail(
    "formula", "`", deparse1(expression), "` names no column of the sites, but only variables of your own. ",
    "A value for each row must be a column, named without `$`."
  )
}
