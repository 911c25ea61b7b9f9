#pragma once

#include "python/queue/transit.h"

PyObject *queue_put_many(CALL_PARAMETERS);
PyObject *queue_get_many(CALL_PARAMETERS);
