# From records to a report.

rs_read <- function(source, ...) {
  if (is.character(source) && length(source) > 1 && all(grepl("^[01.]+$", source))) {
    source <- data.frame(ch = source)
  }
  python("read", list(source = source, ...))
}

rs_example <- function() python("example", list())

rs_fit <- function(histories, model = "field", detection = NULL, survival = NULL, away = NULL,
                   seed = NULL, ...) {
  need(histories, "histories", "rs_histories")
  python("fit", list(
    histories = histories, model = model, detection = detection, survival = survival,
    away = away, seed = seed, ...
  ))
}

rs_calving <- function(histories, last_age = NULL, seed = NULL, ...) {
  need(histories, "histories", "rs_histories")
  python("calving", list(histories = histories, last_age = last_age, seed = seed, ...))
}

rs_project <- function(fit = NULL, scenario = NULL, calving = NULL, seed = NULL, ...) {
  if (!is.null(fit) && !is.data.frame(fit)) need(fit, "fit", "rs_fit")
  if (!is.null(calving)) need(calving, "calving", "rs_calving")
  python("project", list(fit = fit, scenario = scenario, calving = calving, seed = seed, ...))
}

rs_compare <- function(...) {
  fits <- list(...)
  labels <- vapply(seq_along(fits), function(k, written) {
    if (is.name(written[[k]])) as.character(written[[k]]) else paste("fit", k)
  }, "", as.list(substitute(list(...)))[-1])
  if (length(fits) == 1 && is.list(fits[[1]]) && !is.object(fits[[1]])) {
    fits <- fits[[1]]
    labels <- paste("fit", seq_along(fits))
  }
  labels[nzchar(names(fits))] <- names(fits)[nzchar(names(fits))]
  for (k in seq_along(fits)) need(fits[[k]], labels[[k]], "rs_fit")
  python("compare", list(fits = structure(fits, names = make.unique(labels))))
}

rs_report <- function(fit, path = "report.html", projection = NULL) {
  need(fit, "fit", "rs_fit")
  need_path(path)
  if (!is.null(projection)) need(projection, "projection", "rs_projection")
  python("report", list(fit = fit, path = path, projection = projection))
  invisible(path)
}

rs_save <- function(fit, path) {
  need(fit, "fit", c("rs_fit", "rs_calving"))
  need_path(path)
  method(fit, "save", path = path)
  invisible(path)
}

rs_load <- function(path) {
  need_path(path)
  python("load", list(path = path))
}

with_marked_share <- function(fit, ...) of_fit(fit, "with_marked_share", ...)

MAKERS <- c(
  rs_histories = "rs_read()", rs_fit = "rs_fit()", rs_calving = "rs_calving()",
  rs_projection = "rs_project()"
)

need <- function(x, name, classes = names(MAKERS)) {
  if (!inherits(x, classes)) {
    refuse(
      name, " is of class ", class(x)[[1]], ". Give what ",
      paste(MAKERS[classes], collapse = " or "), " returns."
    )
  }
}

need_path <- function(path) {
  if (!is.character(path) || length(path) != 1) refuse("path must be the name of one file.")
}
