# Builds and installs the C library, with no Python. `make install-lib` runs it from the root.
# It obeys CC, CFLAGS, LDFLAGS, PREFIX, LIBDIR and DESTDIR.
include csrc/build.mk

CFLAGS ?= -O2
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
MACROS := $(shell $(CC) $(CFLAGS) -dM -E -x c /dev/null | cut -d' ' -f2)
TARGET := $(firstword $(foreach each,$(TARGETS),$(if $(filter __$(each)__,$(MACROS)),$(each))))
ifeq ($(TARGET),)
$(error armsync needs a C compiler for Linux, and `$(CC)` is none)
endif
# Another compiler, or other flags, get a folder of their own.
BUILD ?= build/library/$(TARGET)-$(firstword $(shell echo '$(CC) $(CFLAGS) $(LDFLAGS)' | cksum))

SOURCES := $(filter-out $(NOT_IN_LIBRARY),$(shell cd csrc && find $(LIBRARY) -name '*.c' | sort))
EACH := $(filter-out $(ONCE),$(filter $(PER_BACKEND:=/%),$(SOURCES)))
OBJECTS := $(patsubst %.c,$(BUILD)/once/%.o,$(filter-out $(EACH),$(SOURCES))) \
    $(foreach backend,$(BACKENDS_$(TARGET)),$(EACH:%.c=$(BUILD)/$(backend)/%.o))

.PHONY: install
install: $(BUILD)/libarmsync.a $(BUILD)/$(SONAME)
	install -d "$(DESTDIR)$(PREFIX)/include" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 csrc/include/armsync.h "$(DESTDIR)$(PREFIX)/include"
	install -m 644 $^ "$(DESTDIR)$(LIBDIR)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libarmsync.so"
	printf '%s\n' 'includedir=$(PREFIX)/include' 'libdir=$(LIBDIR)' '' 'Name: armsync' \
	    'Description: Locks, atomics and lock-free queues between processes' 'Version: $(VERSION)' \
	    'Cflags: -I$${includedir}' 'Libs: -L$${libdir} -larmsync' 'Libs.private: -pthread' \
	    > "$(DESTDIR)$(LIBDIR)/pkgconfig/armsync.pc"

# The objects are merged into one, so that their own symbols can be made local to it.
$(BUILD)/libarmsync.a: $(OBJECTS)
	$(CC) -r -nostdlib $^ -o $(BUILD)/armsync.o
	$(shell $(CC) -print-prog-name=objcopy) $(LOCALIZE_FLAGS:%='%') $(BUILD)/armsync.o
	$(shell $(CC) -print-prog-name=ar) rcs $@ $(BUILD)/armsync.o

$(BUILD)/$(SONAME): $(OBJECTS)
	@$(CC) -shared $(CFLAGS) $(LDFLAGS) $(LINK_FLAGS) $(SHARED_FLAGS) -Wl,-soname,$(SONAME) $^ -o $@

define compile
$(BUILD)/$(1)/%.o: csrc/%.c csrc/build.mk
	@mkdir -p $$(@D)
	@echo "compiling $$< ($(1))"
	@$$(CC) $$(CFLAGS) $(FLAGS) $(FLAGS_$(TARGET)) $(2) -Icsrc -MMD -MP -c $$< -o $$@
endef
$(eval $(call compile,once,))
$(foreach each,$(BACKENDS_$(TARGET)),$(eval $(call compile,$(each),\
    $(FLAGS_$(TARGET)_$(each)) -DBACKEND=$(each) -DBACKEND_$(each))))

-include $(OBJECTS:.o=.d)
