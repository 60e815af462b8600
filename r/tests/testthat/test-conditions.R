refusal <- function(code) {
  error <- expect_error(code, class = "resight_input_error")
  expect_no_match(conditionMessage(error), "--[a-z]|Traceback|py_last_error|resight\\.")
  conditionMessage(error)
}

test_that("errors name R's arguments", {
  expect_match(refusal(rs_read(log, date_column = "when")), "date_column")
  expect_match(refusal(rs_read(log, first.year = 2011)), "Did you mean first_year")
  expect_match(refusal(rs_read(log, season = NA)), "season holds NA")
  expect_match(refusal(rs_read(log, 2011)), "needs a name")
  expect_match(refusal(rs_read(array(0, c(2, 2, 2)))), "source has 3 dimensions")
  expect_match(refusal(rs_read(NULL)), "nothing to read")
  expect_match(refusal(rs_fit(log)), "rs_read()", fixed = TRUE)
  expect_match(refusal(rs_fit(rs_example(), seed = 1.5)), "seed is 1.5")
  expect_match(refusal(rs_fit(rs_example(), survival = phi ~ sex)), "Write it as ~sex")
  expect_match(refusal(rs_load(tempfile())), "rs_fit()", fixed = TRUE)
  expect_match(refusal(rs_project()), "nothing to project")
  expect_match(refusal(survival_by_age(short_fit())), "model = \"ages\"")
  expect_match(refusal(plot(short_fit(), "survivl")), "survival")
})

test_that("the shell's and Python's spellings become R's", {
  spellings <- c(
    "Give --date-format day-first or --id-column 1." = 'Give date_format = "day-first" or id_column = 1.',
    "Use --model robust-constant, and --animals more rows." = 'Use model = "robust-constant", and `animals` more rows.',
    "Refit with --draws 8000 --tune 2000." = "Refit with draws = 8000, tune = 2000.",
    "Take smaller steps (--target-\n  accept 0.99)." = "Take smaller steps (target_accept = 0.99).",
    "Give --id-separator '/', or --pool 2,2." = 'Give id_separator = "/", or pool = "2,2".',
    "Pass what resight.read returns, with counts=True." = "Pass what rs_read() returns, with counts = TRUE.",
    'Try `--detection "(1|school:year)"`.' = "Try detection = ~(1|school:year).",
    "The IDs 'A--pool' and '--7' differ." = "The IDs 'A--pool' and '--7' differ."
  )
  for (said in names(spellings)) {
    expect_equal(python("in_r", list(message = said)), spellings[[said]])
  }
})

test_that("formulas become Python's terms", {
  expect_equal(to_python(~ effort + (1 | school:year)), "effort + (1 | school:year)")
  expect_equal(to_python(~`body size`), "`body size`")
  expect_equal(to_python(list(formula = ~sex)), "sex")
  expect_null(to_python(~1))
})

test_that("a fault of ours is an R error too, with its traceback kept apart", {
  error <- expect_error(python("text", list()), class = "resight_internal_error")
  expect_no_match(conditionMessage(error), "Traceback")
  expect_match(error$traceback, "Traceback")
})

test_that("concerns arrive as warnings with classes and fields", {
  found <- caught(fit <- fit_briefly(rs_example(), "time"))
  expect_s3_class(found[[1]], "resight_convergence_warning")
  expect_s3_class(found[[1]], "resight_not_converged")
  expect_s3_class(found[[1]], "resight_serious")
  expect_match(found[[1]]$remedy, "draws = ")
  listed <- concerns(fit)
  expect_equal(vapply(found, `[[`, "", "code"), listed$code[listed$severity != "note"])
  expect_equal(verdict(fit), "unreliable")
  expect_identical(abundance(fit), abundance(short_fit()))
  expect_no_match(capture.output(print(fit)), "--[a-z]")

  expect_length(caught(histories <- rs_example()), 0)
  expect_equal(verdict(histories), "sound")
})
