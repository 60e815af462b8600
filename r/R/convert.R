# R's values as Python's, and back. reticulate's own conversions turn NA into a number, move times
# to UTC and drop a matrix's names, so only plain vectors and lists are left to it.

to_python <- function(x, name = "") {
  if (is.null(x)) return(NULL)
  if (inherits(x, "rs_result")) return(live(x))
  if (is.list(x) && identical(names(x), "formula")) x <- x$formula # as RMark has it
  if (inherits(x, "formula")) return(terms_of(x, name))
  if (is.data.frame(x) || length(dim(x)) > 1) return(table_of(x, name))
  if (is.raw(x)) return(x)
  if (!is.list(x) || inherits(x, "POSIXlt")) {
    values <- plain(x, name)
    if (anyNA(values)) refuse(name, " holds NA. Give a value, or leave it out.")
    if (name == "survey_days" && inherits(x, c("Date", "POSIXt"))) return(as.list(values))
    if (is.character(values)) {
      home <- grepl("^~[/\\\\]", values)
      values[home] <- path.expand(values[home])
    }
    if (length(x) == 1 && !(name == "where" && !is.null(names(x)))) return(values)
    x <- structure(as.list(values), names = names(x))
  }
  if (is.null(names(x))) return(lapply(x, to_python, name))
  if (!all(nzchar(names(x))) || anyDuplicated(names(x))) {
    refuse("Each ", if (nzchar(name)) paste("part of", name) else "option", " needs a name of its own.")
  }
  Map(to_python, x, names(x))
}

terms_of <- function(formula, name) {
  if (length(formula) != 2) {
    refuse(name, " has something left of the ~. Write it as ~", deparse1(formula[[3]]), ".")
  }
  if (!identical(formula[[2]], 1)) enc2utf8(deparse1(formula[[2]], backtick = TRUE))
}

# A vector as logical, double or UTF-8 text, with dates and times as R prints them.
plain <- function(x, name) {
  if (inherits(x, "POSIXt")) return(unname(format(x, "%Y-%m-%d %H:%M:%S")))
  if (!is.atomic(x) && !is.object(x) || is.complex(x) || is.environment(x)) {
    refuse(name, " is of class ", class(x)[[1]], ". Give numbers, text, dates or a data frame.")
  }
  if (is.logical(x)) return(as.logical(x))
  if (is.numeric(x) && !inherits(x, "integer64")) return(as.double(unclass(x)))
  text <- if (inherits(x, "difftime")) format(x) else as.character(x)
  text[is.na(x)] <- NA
  # In the C locale R cannot know an encoding, and bytes that are valid UTF-8 are surely that.
  if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX") || l10n_info()$`UTF-8`) {
    unmarked <- Encoding(text) %in% c("unknown", "UTF-8")
    if (any(wrong <- unmarked & !validUTF8(text))) {
      refuse(
        name, " holds text in an unknown encoding, first in row ", which(wrong)[[1]],
        ". Read the file with its encoding, as in read.csv(fileEncoding = \"latin1\")."
      )
    }
    if (any(unmarked)) Encoding(text)[unmarked] <- "UTF-8"
  }
  unname(enc2utf8(text))
}

table_of <- function(x, name) {
  if (length(dim(x)) > 2) {
    refuse(name, " has ", length(dim(x)), " dimensions. Give a row for each animal.")
  }
  if (is.data.frame(x)) {
    columns <- as.list(x)
    rows <- attr(x, "row.names") # numbers, unless somebody named the rows
  } else {
    columns <- lapply(seq_len(ncol(x)), function(k) x[, k, drop = TRUE])
    rows <- rownames(x)
  }
  titles <- colnames(x)
  labels <- paste0("Column '", if (is.null(titles)) seq_along(columns) else titles, "' of ", name)
  bridge()$frame(
    unname(Map(column_of, columns, labels)),
    if (!is.null(titles)) column_of(titles, name),
    if (is.character(rows)) column_of(rows, name)
  )
}

column_of <- function(x, name) {
  if (NCOL(x) > 1) refuse(name, " is itself a table. Give each of its parts a column.")
  if (is.list(x) && !inherits(x, "POSIXlt")) {
    x <- vapply(x, function(cell) toString(cell[!is.na(cell)]), "")
  }
  values <- plain(x, name)
  list(typeof(values), values[!is.na(values)], is.na(values))
}

from_python <- function(x) {
  if (!is.list(x)) return(x)
  switch(c(x[[".kind"]], "list")[[1]],
    list = lapply(x, from_python),
    result = result(x$class, x$saved, x$object),
    frame = list2DF(structure(lapply(x$columns, from_column), names = unlist(x$names)), x$rows)
  )
}

from_column <- function(column) {
  known <- unlist(column$known)
  values <- as.vector(rep(NA, length(known)), column$type)
  values[known] <- as.vector(unlist(column$values), column$type)
  values
}

# A result holds its own saved file, since a pointer into Python does not outlast the session.
result <- function(class, saved, object) {
  structure(
    list(saved = saved, live = list2env(list(object = object), parent = emptyenv())),
    class = c(class, "rs_result")
  )
}

live <- function(x) {
  if (reticulate::py_is_null_xptr(x$live$object)) {
    x$live$object <- python("restore", list(kind = class(x)[[1]], saved = x$saved))
  }
  x$live$object
}
