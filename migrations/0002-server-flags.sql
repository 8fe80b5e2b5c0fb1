-- One row: the flags of the server that started last which `affix sweep` must have too.
create table affix.server_flags (
  id boolean primary key default true check (id),
  flags text[] not null
);
