# Where the rows are: `data` or `federation`.

as_sites <- function(data, federation) {
  if (!is.null(data) && !is.null(federation)) {
    fail("option", "Give either `data` or `federation`, and not both.")
  }
  if (!is.null(federation) && !is_string(federation)) {
    fail("option", "`federation` must be the path of a federation file.")
  }
  list(data = if (!is.null(data)) site_list(data), federation = if (!is.null(federation)) full_path(federation))
}

# A fit must find its sites again after setwd().
full_path <- function(path) {
  file.path(normalizePath(dirname(path), winslash = "/", mustWork = FALSE), basename(path))
}

site_list <- function(data) {
  data <- if (is.data.frame(data)) list(data) else if (is.list(data) || is.character(data)) as.list(data)
  is_site <- vapply(data, function(site) is.data.frame(site) || is_string(site), NA)
  if (!length(data) || !all(is_site)) {
    fail("option", "`data` must be a list with a data frame or a file for each site, as from split(rows, hospital).")
  }
  if (any(endsWith(as.character(Filter(is_string, data)), ".toml"))) {
    fail("option", "`data` is for rows of your own. For a federation, write federation = \"sites.toml\".")
  }
  lapply(data, function(site) if (is.data.frame(site)) site else full_path(site))
}

frames_of <- function(sites) Filter(is.data.frame, sites$data)

frame_columns <- function(sites) unique(as_utf8(unlist(lapply(frames_of(sites), names))))

# The column of that name, in each data frame where it has a value.
column_at_sites <- function(sites, name) {
  columns <- lapply(frames_of(sites), function(frame) unclass(frame)[match(name, as_utf8(names(frame)))][[1]])
  Filter(function(column) !all(is.na(column)), columns)
}

# The sites, with the columns to send: those `used`, or all if that is NULL.
with_columns <- function(sites, used) {
  names <- frame_columns(sites)
  # The command finds a column in any letter case.
  is_used <- if (is.null(used)) rep(TRUE, length(names)) else tolower(names) %in% tolower(used)
  sites$columns <- lapply(stats::setNames(nm = names[is_used]), function(name) {
    describe_column(name, column_at_sites(sites, name))
  })
  sites
}

# The `read` option, with text declared as such. The command would otherwise read "2020-01-01" as a date.
with_declared_text <- function(read, sites) {
  is_text <- vapply(sites$columns, function(column) identical(column$type, "text"), NA)
  renamed <- unlist(read$rename)
  for (name in names(sites$columns)[is_text]) {
    name <- if (name %in% names(renamed)) renamed[[name]] else name
    if (!name %in% names(read$types)) read$types <- c(as.list(read$types), stats::setNames(list("text"), name))
  }
  read
}
