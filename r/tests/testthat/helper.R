quietly <- function(code) suppressWarnings(code, classes = "resight_warning")

# Far too short to converge, and made once.
short_fit <- local({
  fit <- NULL
  function() {
    if (is.null(fit)) fit <<- quietly(fit_briefly(rs_example(), "time"))
    fit
  }
})

fit_briefly <- function(histories, ...) {
  rs_fit(histories, ..., seed = 1, chains = 2, draws = 60, tune = 60, progress = FALSE)
}

# The log and the table of animals of a simulated study.
simulated <- function(...) {
  reticulate::import("resight", convert = FALSE)$simulate(..., seed = 1L)$save(folder <- tempfile())
  lapply(file.path(folder, c("sightings.csv", "catalogue.csv")), read.csv)
}

# Six animals over four years, and the same as a log.
seen <- matrix(
  c(1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0), 6, 4,
  byrow = TRUE, dimnames = list(c("11", "12", "13", "14", "15", "100000"), 2011:2014)
)
log <- data.frame(
  id = as.integer(rownames(seen))[row(seen)[seen == 1]],
  date = as.Date(paste0(colnames(seen)[col(seen)[seen == 1]], "-06-15"))
)

# What Python has understood, as a matrix like `seen`.
understood <- function(...) {
  held <- live(quietly(rs_read(...)))$held
  part <- function(name) reticulate::py_to_r(held[[name]])
  found <- part("detections") + 0
  dimnames(found) <- list(unlist(part("ids")), unlist(part("labels")))
  found[order(nchar(rownames(found)), rownames(found)), ]
}

caught <- function(code) {
  found <- list()
  withCallingHandlers(code, resight_warning = function(warning) {
    found[[length(found) + 1]] <<- warning
    invokeRestart("muffleWarning")
  })
  found
}
