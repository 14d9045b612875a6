DROP INDEX "items_by_place";--> statement-breakpoint
CREATE INDEX "items_by_place" ON "items" USING gist ("geometry",tstzrange(start_at, end_at, '[]'));