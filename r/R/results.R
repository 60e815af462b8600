# What results hold, as data frames, text and figures.

method <- function(.result, .name, ...) {
  python("method", list(.result = .result, .name = .name, ...))
}

of_fit <- function(.fit, .name, ...) {
  need(.fit, "fit", "rs_fit")
  method(.fit, .name, ...)
}

abundance <- function(fit, group = NULL, ...) of_fit(fit, "abundance", group = group, ...)
averages <- function(fit, group = NULL, ...) of_fit(fit, "averages", group = group, ...)
trend <- function(fit, first = NULL, last = NULL, ...) {
  of_fit(fit, "trend", first = first, last = last, ...)
}
visitors <- function(fit) of_fit(fit, "visitors")
movement <- function(fit) of_fit(fit, "movement")
effects.rs_fit <- function(object, ...) method(object, "effects", ...)
lagged_identification <- function(fit) of_fit(fit, "lagged_identification")
survival_by_age <- function(fit) of_fit(fit, "survival_by_age")
animals <- function(fit) of_fit(fit, "animals")
parameters <- function(fit) of_fit(fit, "parameters")
checks <- function(fit) of_fit(fit, "checks")

rates <- function(fit, ...) {
  need(fit, "fit", c("rs_fit", "rs_calving"))
  method(fit, "rates", ...)
}

of_histories <- function(histories, name) {
  need(histories, "histories", "rs_histories")
  method(histories, name)
}

m_array <- function(histories) of_histories(histories, "m_array")
goodness_of_fit <- function(histories) of_histories(histories, "goodness_of_fit")

concerns <- function(x) {
  need(x, "x")
  python("concerns", list(result = x))
}

verdict <- function(x) {
  need(x, "x")
  python("verdict", list(result = x))
}

as.data.frame.rs_projection <- function(x, row.names = NULL, optional = FALSE, ...) {
  method(x, "table")
}

print.rs_result <- function(x, ...) {
  writeLines(python("text", list(result = x)))
  invisible(x)
}

summary.rs_result <- function(object, ...) summary_of(object)

summary.rs_projection <- function(object, scenario = 1, ...) summary_of(object, scenario = scenario)

summary_of <- function(x, ...) {
  structure(method(x, "summary", ...), text = python("text", list(result = x)), class = "rs_summary")
}

print.rs_summary <- function(x, ...) {
  writeLines(c(attr(x, "text"), "", strwrap(paste("Take any of these with $:", toString(names(x))))))
  invisible(x)
}

FIRST_FIGURES <- c(
  rs_histories = "discovery_curve", rs_fit = "abundance", rs_calving = "calving_rates",
  rs_projection = "fan_chart"
)

plot.rs_result <- function(x, y = NULL, ...) {
  if (is.null(y)) y <- FIRST_FIGURES[[class(x)[[1]]]]
  image <- png::readPNG(python("figure", list(.result = x, .name = y, ...)), native = TRUE)
  before <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(image)), c(0, nrow(image)), asp = 1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(image, 0, 0, ncol(image), nrow(image))
  invisible(x)
}

as_draws_df.rs_result <- function(x, ...) {
  need(x, "x", c("rs_fit", "rs_calving"))
  found <- python("draws", list(result = x))
  values <- array(found$values, dim(found$values), list(NULL, NULL, found$names))
  posterior::as_draws_df(posterior::as_draws_array(values))
}

as_draws.rs_result <- as_draws_df.rs_result
