CREATE TABLE "layers" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"account_id" uuid NOT NULL,
	"collection_key" integer NOT NULL,
	"collection" text NOT NULL,
	"title" text NOT NULL,
	"description" text NOT NULL,
	"evalscript" text NOT NULL,
	"selection" json NOT NULL,
	"public" boolean NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"updated" timestamp (3) with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "map_keys" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"account_id" uuid NOT NULL,
	"collection_key" integer NOT NULL,
	"layer_id" uuid,
	"instance" text NOT NULL,
	"label" text NOT NULL,
	"secret_hash" text NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "map_keys_secretHash_unique" UNIQUE("secret_hash")
);
--> statement-breakpoint
ALTER TABLE "layers" ADD CONSTRAINT "layers_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "layers" ADD CONSTRAINT "layers_collection_key_collections_key_fk" FOREIGN KEY ("collection_key") REFERENCES "public"."collections"("key") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "map_keys" ADD CONSTRAINT "map_keys_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "map_keys" ADD CONSTRAINT "map_keys_collection_key_collections_key_fk" FOREIGN KEY ("collection_key") REFERENCES "public"."collections"("key") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "map_keys" ADD CONSTRAINT "map_keys_layer_id_layers_id_fk" FOREIGN KEY ("layer_id") REFERENCES "public"."layers"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "layers_account_id_index" ON "layers" USING btree ("account_id");--> statement-breakpoint
CREATE INDEX "layers_collection_key_index" ON "layers" USING btree ("collection_key");--> statement-breakpoint
CREATE INDEX "map_keys_account_id_index" ON "map_keys" USING btree ("account_id");--> statement-breakpoint
CREATE INDEX "map_keys_collection_key_index" ON "map_keys" USING btree ("collection_key");