# Finding Python, and calling it.

session <- new.env(parent = emptyenv())

# This runs once, during installation. From a checkout, the Python package that lies around this
# one is copied into the library, so that the two always match and the checkout may go.
local({
  library <- Sys.getenv("R_PACKAGE_DIR")
  if (nzchar(library) && dir.exists(file.path("..", "src", "resight"))) {
    copy <- file.path(library, "source")
    dir.create(copy, recursive = TRUE)
    parts <- c("pyproject.toml", "README.md", "LICENSE", "src", "models", "data")
    stopifnot(file.copy(file.path("..", parts), copy, recursive = TRUE))
    folders <- list.dirs(copy)
    unlink(folders[basename(folders) == "__pycache__"], recursive = TRUE)
  }
})

# Where the Python package comes from. Never its bare name, which on PyPI is not ours.
requirement <- function(copy = system.file("source", package = "resight"),
                        about = utils::packageDescription("resight")) {
  type <- c(about$RemoteType, "")[[1]]
  if (type == "local") {
    checkout <- dirname(c(about$RemoteUrl, sub("^local::", "", about$RemotePkgRef))[[1]])
    if (!nzchar(copy) && dir.exists(file.path(checkout, "src", "resight"))) copy <- checkout
  }
  if (nzchar(copy)) {
    path <- utils::URLencode(enc2utf8(normalizePath(copy, winslash = "/")), repeated = TRUE)
    return(paste0("resight @ file://", sub("^([^/])", "/\\1", gsub("#", "%23", path))))
  }
  url <- switch(type,
    git = , xgit = , git2r = sub("^([^/:]+@[^/:]+):", "ssh://\\1/", about$RemoteUrl),
    github = , gitlab = paste(
      "https:/", sub("^(https://)?(api\\.)?([^/]+).*", "\\3", about$RemoteHost),
      about$RemoteUsername, about$RemoteRepo,
      sep = "/"
    )
  )
  if (!is.null(url)) paste0("resight @ git+", sub("^/", "file:///", url), "@", about$RemoteSha)
}

.onLoad <- function(libname, pkgname) {
  reticulate::py_require(requirement(), python_version = ">=3.12,<3.15")
}

bridge <- function() {
  if (is.null(session$bridge)) {
    # reticulate reports a package from a folder as missing even when it has just installed it.
    python <- withCallingHandlers(reticulate::py_config()$python, warning = function(warning) {
      if (grepl("\n +resight @ \\S+$", conditionMessage(warning))) invokeRestart("muffleWarning")
    })
    session$bridge <- tryCatch(
      reticulate::import_from_path(
        "resight_bridge", system.file("python", package = "resight"),
        convert = FALSE
      ),
      python.builtin.Exception = function(error) {
        refuse(
          "The Python at ", python, " cannot run resight (",
          sub("\n.*", "", conditionMessage(error)), "). Install this version of resight there ",
          "with pip; or restart R, and set RETICULATE_PYTHON to a Python that has it",
          if (!is.null(requirement())) ", or to \"managed\" to have one set up", ".",
          class = "resight_setup_error"
        )
      }
    )
  }
  session$bridge
}

refuse <- function(..., class = "resight_input_error", traceback = NULL) {
  stop(errorCondition(paste0(...), traceback = traceback, class = c(class, "resight_error")))
}

# Call a function of the bridge, and raise in R whatever it raised in Python.
python <- function(name, arguments) {
  arguments <- to_python(arguments)
  reply <- bridge()$call(name, arguments)
  for (found in reticulate::py_to_r(reply$warnings)) {
    warning(structure(found[names(found) != "class"], class = c(found$class, "warning", "condition")))
  }
  failure <- reticulate::py_to_r(reply$failure)
  if (!is.null(failure)) refuse(failure$message, class = failure$class, traceback = failure$traceback)
  from_python(reticulate::py_to_r(reply$value))
}
