test_that("IDs of every type name the same animals, and NA names none", {
  log <- rbind(log, data.frame(id = NA, date = as.Date(c("2012-06-15", "2013-06-15"))))
  reversed <- function(x) factor(x, rev(sort(unique(x))))
  for (convert in list(as.integer, as.double, as.character, reversed, I, as.list)) {
    changed <- log
    changed$id <- convert(log$id)
    expect_equal(understood(changed), seen)
  }
})

test_that("a time belongs to the year on its own clock", {
  year <- format(log$date, "%Y")
  clocks <- c("Pacific/Auckland" = "-01-01 08:00", "Pacific/Honolulu" = "-12-31 20:00")
  for (zone in names(clocks)) {
    for (convert in list(as.POSIXct, as.POSIXlt)) {
      log$date <- convert(paste0(year, clocks[[zone]]), tz = zone)
      expect_equal(understood(log), seen)
    }
  }
})

test_that("a matrix or a table keeps its animals and years", {
  expect_equal(understood(seen), seen)
  expect_equal(understood(seen == 1), seen)
  expect_equal(understood(as.data.frame(seen)), seen)
  expect_equal(understood(table(log$id, format(log$date, "%Y"))), seen)
  expect_equal(unname(understood(unname(seen))), unname(seen))
})

test_that("an occasion of NA is one without a survey, whatever its type", {
  for (missing in list(NA, NA_integer_, NA_real_, NA_character_, factor(NA), as.Date(NA))) {
    wide <- data.frame(id = rownames(seen), seen, check.names = FALSE)
    wide[["2012"]] <- missing
    expect_equal(summary(quietly(rs_read(wide)))$surveyed, c(TRUE, FALSE, TRUE, TRUE))
  }
})

test_that("RMark's histories are read, with their groups and intervals", {
  marked <- data.frame(ch = apply(unname(seen), 1, paste, collapse = ""), sex = gl(2, 3, , c("F", "M")))
  expect_equal(unname(understood(marked$ch)), unname(seen))
  found <- summary(quietly(rs_read(marked[6:1, ], first_year = 2011, intervals = c(1, 2, 1))))
  expect_equal(found$intervals, c(1, 2, 1))
  expect_equal(unname(unlist(found$groups)), c(3, 3))
  expect_equal(m_array(quietly(rs_read(marked)))$released, unname(colSums(seen))[-4])
})

test_that("accents survive in either encoding, and an unknown one is refused", {
  log$id <- paste0("Zo\u00eb", log$id)
  rownames(seen) <- paste0("Zo\u00eb", rownames(seen))
  expect_equal(understood(log), seen)
  log$id <- iconv(log$id, "UTF-8", "latin1")
  expect_equal(understood(log), seen)
  skip_if(isTRUE(l10n_info()$`Latin-1`))
  Encoding(log$id) <- "unknown"
  expect_error(rs_read(log), "Column 'id' of source.*fileEncoding", class = "resight_input_error")
})

test_that("options take lists of logs, data frames, dates and named vectors", {
  expect_equal(understood(list(log[1:5, ], log[-(1:5), ])), seen)
  log$side <- ifelse(log$id == 15, "Right", "Left")
  expect_equal(understood(log, where = c(side = "Left")), seen[-5, ])
  expect_equal(understood(log, drop_ids = c(15, 100000)), seen[1:4, ])
  empty <- quietly(rs_read(log[log$date != "2012-06-15", ], survey_days = as.Date("2012-06-15")))
  expect_true(all(summary(empty)$surveyed))
  dead <- data.frame(id = 100000, date = as.Date("2012-01-03"))
  expect_equal(summary(quietly(rs_read(log, deaths = dead)))$deaths, 1)
})
