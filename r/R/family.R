# R's families, as the options `family`, `link` and `dispersion`.

with_family <- function(options, family) {
  if (is.function(family)) {
    family <- tryCatch(family()$family, error = function(error) NULL)
  }
  own <- if (inherits(family, "family")) {
    options_of_family_object(family)
  } else if (is_string(family)) {
    options_of_family_name(family)
  } else if (is.list(family)) {
    fail("option", "The second argument is `family`, as for glm(). Give the rows by name, as in data = hospitals.")
  } else {
    fail("option", "`family` must be as for glm(), such as binomial or poisson(\"sqrt\"), or a name such as \"cox\".")
  }
  for (name in intersect(names(own), names(options))) {
    if (!identical(own[[name]], options[[name]])) {
      fail("option", "`family` has the ", name, " ", own[[name]], " already. Leave out `", name, "`.")
    }
  }
  utils::modifyList(options, own)
}

options_of_family_name <- function(name) {
  if (name == "quasi") {
    fail("option", "There is no quasi() family. Give the family of that variance, with dispersion = \"pearson\".")
  }
  if (name %in% c("quasibinomial", "quasipoisson")) {
    return(list(family = sub("quasi", "", name), dispersion = "pearson"))
  }
  list(family = name)
}

options_of_family_object <- function(family) {
  # That is where MASS::negative.binomial() keeps it. The name has it too, but rounded.
  theta <- if (startsWith(family$family, "Negative Binomial(")) get0(".Theta", environment(family$variance))
  own <- if (is.null(theta)) {
    options_of_family_name(family$family)
  } else {
    list(family = "negative_binomial", dispersion = 1 / theta)
  }
  c(own, link = family$link)
}

family.fedglm <- function(object, ...) {
  structure(list(family = object$family, link = object$link), class = "family")
}
