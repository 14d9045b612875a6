-- Each reader gives NULL for a value of another kind, so that one odd item cannot fail a search.
-- They are plain SQL and not STRICT, which lets the planner inline them.
CREATE FUNCTION cql2_number(value jsonb) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'number' THEN value::numeric END;
--> statement-breakpoint
CREATE FUNCTION cql2_string(value jsonb) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'string' THEN value #>> '{}' END;
--> statement-breakpoint
CREATE FUNCTION cql2_boolean(value jsonb) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'boolean' THEN value::boolean END;
--> statement-breakpoint
CREATE FUNCTION cql2_array(value jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'array' THEN value END;
--> statement-breakpoint
-- The pattern knows the calendar, because a cast that fails cannot be caught cheaply. A date, or a
-- time without a zone, is read in the session's zone, which is UTC.
CREATE FUNCTION cql2_timestamp(value jsonb) RETURNS timestamptz LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN (value #>> '{}') COLLATE "C" ~ '(?x) ^(?!0000)
  (?: \d{4} - (?: (?:0[1-9]|1[0-2]) - (?:0[1-9]|1\d|2[0-8]) | (?:0[13-9]|1[0-2]) - (?:29|30) | (?:0[13578]|1[02]) - 31 )
    | (?: \d\d (?:0[48]|[2468][048]|[13579][26]) | (?:[02468][048]|[13579][26]) 00 ) -02-29 )
  (?: [Tt\ ] (?:[01]\d|2[0-3]) : [0-5]\d : (?: [0-5]\d (?:\.\d{1,20})? | 60 ) (?: [Zz] | [+-] (?:0\d|1[0-5]) : [0-5]\d )? )? $'
THEN (value #>> '{}')::timestamptz END;
--> statement-breakpoint
-- NULL where the result is not a real number, or is beyond 10^±300.
CREATE FUNCTION cql2_power(base numeric, exponent numeric) RETURNS numeric LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
AS $$ BEGIN
  RETURN CASE
    WHEN base = 0 THEN CASE WHEN exponent >= 0 THEN power(base, exponent) END
    WHEN base < 0 AND exponent <> trunc(exponent) THEN NULL
    WHEN abs(exponent * log(abs(base))) <= 300 THEN power(base, exponent)
  END;
END $$;
--> statement-breakpoint
-- Through upper case, so that a letter with two lower-case forms, as sigma has, folds to one.
CREATE FUNCTION cql2_casei(value text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN replace(lower(upper(value COLLATE "default")), 'ß', 'ss');
--> statement-breakpoint
-- Letters with a stroke have no decomposition in Unicode.
CREATE FUNCTION cql2_accenti(value text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN translate(regexp_replace(normalize(value, NFD), '[\u0300-\u036f]', '', 'g'), 'øØłŁđĐħĦ', 'oOlLdDhH');
--> statement-breakpoint
-- GEOS before 3.13 fails on a collection whose polygons overlap, so they become one MultiPolygon, and on
-- the slivers that a repair can leave, so those are rounded away on a grid of a tenth of a millimetre.
-- Not PL/pgSQL, which would hide a GEOS exception from the embedded database's guard.
CREATE FUNCTION repaired_geometry(geojson text) RETURNS geometry LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN (
  SELECT CASE WHEN st_isvalid(given, 0) THEN given ELSE st_collectionhomogenize(
    st_reduceprecision(st_makevalid(given, 'method=structure keepcollapsed=true'), power(2, -30))) END
  FROM st_collectionhomogenize(st_geomfromgeojson(geojson)) AS given);
