\name{resight-package}
\alias{resight-package}
\alias{resight}
\docType{package}
\title{From photo-identification records to abundance, survival and viability}
\description{
Read records with \code{\link{rs_read}}, fit them with \code{\link{rs_fit}}, take tables with
\code{\link{abundance}} and its like, project with \code{\link{rs_project}}, and write a report
with \code{\link{rs_report}}. The project's manual explains the models and every option: the
shell's \code{--id-column} is \code{id_column} here.
}
\section{Python}{
The first call of a session starts Python. If \env{RETICULATE_PYTHON} names one, or
\pkg{reticulate} finds a \file{.venv} in the working folder, that one must have resight
installed. Otherwise \code{\link[reticulate]{py_require}} sets one up, from the source that this
package was installed from. That needs the internet the first time.
}
