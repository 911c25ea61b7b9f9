#pragma once

#include "python/queue/moving.h"

PyObject *queue_put_many(CALL_PARAMETERS);
PyObject *queue_get_many(CALL_PARAMETERS);
