# The command takes "" and "NA" for missing values, and trims the spaces round a level. In R those are levels like any
# other. So such a level travels between two marks, which are taken off whatever comes back.

OPENING_MARK <- "\u27e6"
CLOSING_MARK <- "\u27e7"

needs_protection <- function(levels) {
  is.na(levels) | levels %in% c("", "NA") | grepl("^[\\h\\v]|[\\h\\v]$", levels, perl = TRUE)
}

protect_levels <- function(levels) {
  at_risk <- needs_protection(levels)
  levels[at_risk] <- paste0(OPENING_MARK, levels[at_risk], CLOSING_MARK)
  levels
}

# Text in a formula or an option must match the level as it was sent.
protect_if_level <- function(texts, sites) {
  at_risk <- !is.na(texts) & needs_protection(texts)
  if (any(at_risk)) {
    columns <- unlist(frames_of(sites), recursive = FALSE)
    levels <- lapply(columns, function(column) if (is.character(column)) unique(column) else levels(column))
    at_risk <- at_risk & texts %in% as_utf8(unlist(levels))
    texts[at_risk] <- protect_levels(texts[at_risk])
  }
  texts
}

unprotect <- function(texts) {
  gsub(CLOSING_MARK, "", gsub(OPENING_MARK, "", texts, fixed = TRUE), fixed = TRUE)
}
