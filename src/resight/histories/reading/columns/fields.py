from resight.histories.conventions import UNKNOWN_GROUP as UNKNOWN_GROUP
