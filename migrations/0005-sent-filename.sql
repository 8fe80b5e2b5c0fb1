-- The file's name as its sender wrote it, when Affix changed it. The upload's events repeat it.
alter table affix.uploads add column sent_filename text;
