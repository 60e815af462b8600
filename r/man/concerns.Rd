\name{concerns}
\alias{concerns}
\alias{verdict}
\title{What there is to say against a result}
\description{
A concern is \code{serious} (a number may be wrong by more than its interval), \code{moderate}
(quote it with this caveat) or a \code{note}. A result inherits the concerns of what it was made
from.
}
\usage{
concerns(x)
verdict(x)
}
\arguments{\item{x}{Histories, a fit or a projection.}}
\value{A data frame of \code{code}, \code{severity}, \code{affects}, \code{text} and
\code{remedy}; or one of \code{"sound"}, \code{"caution"} and \code{"unreliable"}.}
\section{Conditions}{
All but notes are also raised as warnings with those fields. Their classes are
\code{resight_} followed by the code; \code{resight_serious} or \code{resight_moderate}; one of
\code{resight_data_warning}, \code{resight_model_warning} and
\code{resight_convergence_warning}; and \code{resight_warning}.

Every error is a \code{resight_error}, and also a \code{resight_input_error}, a
\code{resight_setup_error} (Python lacks resight), or a \code{resight_internal_error}. The last
is our fault, and its field \code{traceback} says where.
}
