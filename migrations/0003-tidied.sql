-- Set once the sweep has looked for what a holder that lost the lock wrote after the upload ended.
alter table affix.uploads add column tidied boolean not null default false;
create index uploads_untidy on affix.uploads (seq) where epoch > 0 and not tidied;
