CREATE TABLE "item_types" (
	"collection" integer PRIMARY KEY NOT NULL,
	"collection_id" text NOT NULL,
	"aliases" text[] NOT NULL,
	"profile" json NOT NULL
);
--> statement-breakpoint
CREATE TABLE "order_parts" (
	"order_id" uuid NOT NULL,
	"position" integer NOT NULL,
	"part" json NOT NULL,
	"outcome" json,
	CONSTRAINT "order_parts_order_id_position_pk" PRIMARY KEY("order_id","position")
);
--> statement-breakpoint
CREATE TABLE "orders" (
	"id" uuid PRIMARY KEY NOT NULL,
	"account_id" uuid NOT NULL,
	"name" text COLLATE "C" NOT NULL,
	"source_type" text NOT NULL,
	"state" text NOT NULL,
	"request" json NOT NULL,
	"secrets" text,
	"root" text NOT NULL,
	"pending_parts" integer NOT NULL,
	"last_message" json NOT NULL,
	"error_hints" json NOT NULL,
	"results" json,
	"downloadable" boolean NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"modified" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"expires" timestamp (3) with time zone
);
--> statement-breakpoint
ALTER TABLE "item_types" ADD CONSTRAINT "item_types_collection_collections_key_fk" FOREIGN KEY ("collection") REFERENCES "public"."collections"("key") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "order_parts" ADD CONSTRAINT "order_parts_order_id_orders_id_fk" FOREIGN KEY ("order_id") REFERENCES "public"."orders"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "orders" ADD CONSTRAINT "orders_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "orders_account_id_created_index" ON "orders" USING btree ("account_id","created");--> statement-breakpoint
CREATE INDEX "orders_expires_index" ON "orders" USING btree ("expires");