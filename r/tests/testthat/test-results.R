test_that("tables are plain data frames", {
  for (table in list(abundance, rates, averages, trend, animals, parameters, checks, concerns)) {
    found <- table(short_fit())
    expect_identical(class(found), "data.frame")
    expect_gt(nrow(found), 0)
    expect_true(all(vapply(found, is.atomic, NA) & lengths(found) == nrow(found)))
  }
  found <- rates(short_fit(), group = "all")
  expect_type(found$quantity, "character")
  expect_identical(is.na(found$p_below_average), found$quantity != "survival")
  expect_identical(abundance(short_fit(), "all")$occasion, 1992:2010)
  expect_equal(trend(short_fit(), 1995, 2000)$last, 2000)
})

test_that("draws keep their chains and labels", {
  skip_if_not_installed("posterior")
  draws <- posterior::as_draws_df(short_fit())
  expect_equal(c(posterior::nchains(draws), posterior::niterations(draws)), c(2, 60))
  medians <- vapply(paste0("abundance[all,", 1992:2010, "]"), function(n) median(draws[[n]]), 0)
  expect_equal(unname(medians), abundance(short_fit(), "all")$median)
  held <- live(short_fit())$held$idata["posterior"]["abundance"]
  second <- reticulate::py_to_r(held$sel(group = "all", occasion = 2000L, chain = 1L)$values)
  expect_equal(draws[["abundance[all,2000]"]][draws$.chain == 2], as.vector(second))
})

test_that("a marked share adds the total, and fits are compared by name", {
  fit <- short_fit()
  total <- with_marked_share(fit, estimate = 0.5, se = 0.001)
  expect_equal(abundance(total, "total")$median, 2 * abundance(fit, "all")$median, tolerance = 0.01)
  expect_setequal(quietly(rs_compare(fit, again = fit))$name, c("fit", "again"))
  expect_setequal(quietly(rs_compare(list(a = fit, b = fit)))$name, c("a", "b"))
})

test_that("formulas and sites reach the model", {
  tables <- simulated(years = 8L, size = TRUE, sites = TRUE)
  names(tables[[2]]) <- c("id", "body size")
  histories <- quietly(rs_read(tables[[1]], animals = tables[[2]], site_column = "site"))
  fit <- quietly(fit_briefly(histories, "constant", detection = ~`body size`))
  by_size <- subset(effects(fit), rate == "detection" & covariate == "body size")$median
  expect_gt(tail(by_size, 1), 2 * by_size[[1]])
  expect_equal(subset(movement(fit), from_site == to_site)$median, rep(0.8, 3), tolerance = 0.2)
})

test_that("a projection takes a list or a file of scenarios", {
  project <- function(...) quietly(rs_project(short_fit(), ..., years = 10, runs = 200, seed = 1))
  last <- function(projection) tail(as.data.frame(projection)$median, 1)
  expect_lt(last(project(list(removals = list(list(number = 5))))), last(project()) - 20)
  several <- project("bycatch")
  scenarios <- unique(as.data.frame(several)$scenario)
  expect_gt(length(scenarios), 1)
  expect_identical(summary(several, 2), summary(several, scenarios[[2]]))
  expect_equal(verdict(several), "unreliable")
})

test_that("results are plotted, printed and whole after saveRDS", {
  tables <- simulated(life_cycle = TRUE)
  histories <- quietly(rs_read(tables[[1]], animals = tables[[2]]))
  calving <- quietly(
    rs_calving(histories, seed = 2^32, chains = 2, draws = 60, tune = 60, progress = FALSE)
  )
  expect_equal(summary(calving)$seed, 2^32)
  expect_true(all(rates(calving, by = "year")$median < 1))
  projection <- quietly(rs_project(short_fit(), years = 10, runs = 200))

  for (made in list(histories, short_fit(), calving, projection)) {
    saveRDS(made, file <- tempfile())
    again <- readRDS(file)
    expect_identical(capture.output(print(again)), capture.output(print(made)))
    expect_equal(summary(again), summary(made))
    expect_identical(concerns(again), concerns(made))

    grDevices::pdf(NULL)
    grDevices::dev.control("enable")
    plot(again)
    drawn <- vapply(grDevices::recordPlot()[[1]], function(step) step[[2]][[1]]$name, "")
    grDevices::dev.off()
    expect_true("C_raster" %in% drawn)
  }
  for (fit in list(short_fit(), calving)) {
    expect_identical(rates(rs_load(rs_save(fit, tempfile(fileext = ".nc")))), rates(fit))
  }
})
